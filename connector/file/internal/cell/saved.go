package cell

import (
	"fmt"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
)

// A SavedPlan is a Plan as a job's state holds it. Its JSON form must stay readable.
type SavedPlan struct {
	Name       string      `json:"name"`
	KeyAt      int         `json:"keyAt,omitempty"`
	Type       string      `json:"type,omitempty"`
	Parts      []SavedPlan `json:"parts,omitempty"`
	Unquoted   bool        `json:"unquoted,omitempty"`
	Forced     bool        `json:"forced,omitempty"`
	Comma      bool        `json:"comma,omitempty"`
	EitherMark bool        `json:"eitherMark,omitempty"`
	Grouped    bool        `json:"grouped,omitempty"`
	Order      uint8       `json:"order,omitempty"`
	Layout     bool        `json:"layout,omitempty"`
}

// Save returns the plans in the form that [Restore] takes.
func Save(plans []Plan) []SavedPlan {
	saved := make([]SavedPlan, len(plans))
	for i, p := range plans {
		saved[i] = SavedPlan{
			Name: p.Name, KeyAt: p.KeyAt, Parts: Save(p.Parts), Unquoted: p.Unquoted, Forced: p.forced, Comma: p.mark == ',',
			EitherMark: p.eitherMark, Grouped: p.grouped, Order: uint8(p.order), Layout: p.layout,
		}
		if len(p.Parts) > 0 {
			saved[i].Type = p.Type.Name()
		} else if p.Type != nil {
			saved[i].Type = p.Type.String()
		}
	}
	return saved
}

// Restore returns saved plans, for rows that they have not been made from.
func Restore(saved []SavedPlan, rules *Rules) ([]Plan, error) {
	plans := make([]Plan, len(saved))
	for i, s := range saved {
		parts, err := Restore(s.Parts, rules)
		if err != nil {
			return nil, err
		}
		p := Plan{
			Name: s.Name, KeyAt: min(max(s.KeyAt, 0), len(s.Name)), Type: parseType(s.Type), Parts: parts, Unquoted: s.Unquoted, rules: rules, forced: s.Forced, partial: true,
			mark: '.', eitherMark: s.EitherMark, grouped: s.Grouped, order: order(s.Order), layout: s.Layout,
		}
		if s.Comma {
			p.mark = ','
		}
		switch {
		case s.Type == "list" && len(parts) == 1 && parts[0].Type != nil:
			p.Type = arrow.ListOf(parts[0].Type)
		case s.Type == "struct" && len(parts) > 0:
			p.Type = arrow.StructOf(Fields(parts)...)
		case len(parts) > 0 || (p.Type == nil && s.Type != ""):
			return nil, fmt.Errorf("column %q has the unknown type %q", s.Name, s.Type)
		}
		plans[i] = p
	}
	return plans, nil
}

// Fields returns the fields that plans make, without the columns that are left out.
func Fields(plans []Plan) []arrow.Field {
	fields := make([]arrow.Field, 0, len(plans))
	for i := range plans {
		if p := &plans[i]; p.Type != nil {
			fields = append(fields, arrow.Field{Name: p.Name[p.KeyAt:], Type: p.Type, Nullable: true})
		}
	}
	return fields
}

// parseType reads Arrow's name for a type that a [Builder] can make, and returns nil for any other.
func parseType(name string) arrow.DataType {
	switch name {
	case "null":
		return arrow.Null
	case "date32":
		return arrow.FixedWidthTypes.Date32
	case "time64[us]":
		return arrow.FixedWidthTypes.Time64us
	case "time64[ns]":
		return arrow.FixedWidthTypes.Time64ns
	}
	if unit, zoned := strings.CutSuffix(name, ", tz=UTC]"); zoned {
		if t, ok := namedType(unit + "]").(*arrow.TimestampType); ok {
			t.TimeZone = "UTC"
			return t
		}
	}
	return namedType(name)
}
