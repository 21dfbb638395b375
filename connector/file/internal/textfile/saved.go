package textfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/braid-fabric/braid/connector/file/internal/cell"
	"github.com/braid-fabric/braid/connector/file/internal/delimited"
	"github.com/braid-fabric/braid/connector/file/internal/text"
)

// version is that of everything in this file, which jobs keep in their state.
const version = 1

var errDamaged = errors.New("the saved understanding of the files is damaged")

// A Place is where the reading of a file stands, between two rows.
type Place struct {
	// Offset counts the bytes before it, as the file has them.
	Offset int64 `json:"offset"`
	Line   int64 `json:"line"`
	// Layout holds the file's encoding, dialect and header. It is equal for files that are alike.
	Layout string `json:"layout,omitempty"`
	// Clocks holds where local times stand, in case the clocks go back. It is empty without a time zone.
	Clocks string `json:"clocks,omitempty"`
}

// dialect is what a Place's Layout holds.
type dialect struct {
	Version int          `json:"version"`
	Charset text.Charset `json:"charset"`
	Group   int          `json:"group"`
	// Delimited is nil for JSON.
	Delimited *delimited.Layout `json:"delimited,omitempty"`
	InArray   bool              `json:"inArray,omitempty"`
}

func (d *dialect) delimiter() byte {
	if d.Delimited == nil {
		return 0
	}
	return d.Delimited.Delimiter
}

func (d *dialect) check(groups int) error {
	if d.Version > version {
		return errNewer(d.Version)
	}
	if d.Version < 1 || d.Group < 0 || d.Group >= groups || (d.Delimited != nil && !d.Delimited.Valid()) {
		return errDamaged
	}
	return nil
}

func errNewer(found int) error {
	return fmt.Errorf("the saved understanding of the files has version %d, and this release reads up to %d; use the release that wrote it", found, version)
}

// clocks has a clock for each column of local times, by its name.
type clocks map[string]*cell.Clock

func encode[T dialect | clocks | saved](value T) []byte {
	encoded, _ := json.Marshal(value) // These types have no value that JSON lacks.
	return encoded
}

func (u *Understanding) parsePlace(place Place) (d dialect, c clocks, err error) {
	if place.Clocks != "" && json.Unmarshal([]byte(place.Clocks), &c) != nil {
		return d, nil, errDamaged
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	d, known := u.dialects[place.Layout]
	if known {
		return d, c, nil
	}
	if err := json.Unmarshal([]byte(place.Layout), &d); err != nil && d.Version <= version {
		return d, nil, errDamaged
	}
	if err := d.check(len(u.groups)); err != nil {
		return d, nil, err
	}
	if u.dialects == nil || len(u.dialects) >= mostCached {
		u.dialects = map[string]dialect{}
	}
	u.dialects[place.Layout] = d
	return d, c, nil
}

type saved struct {
	Version int          `json:"version"`
	Groups  []savedGroup `json:"groups"`
	Last    dialect      `json:"last"`
}

type savedGroup struct {
	Delimiter byte             `json:"delimiter"`
	Columns   []cell.SavedPlan `json:"columns"`
}

// Save returns what Settle and KeepText decided, and the layout of the last file that was learnt.
func (u *Understanding) Save() []byte {
	s := saved{Version: version, Last: u.last}
	for _, g := range u.groups {
		s.Groups = append(s.Groups, savedGroup{g.Delimiter, cell.Save(g.plans)})
	}
	return encode(s)
}

// Restore takes the place of Learn and Settle.
func (u *Understanding) Restore(state []byte) error {
	var s saved
	err := json.Unmarshal(state, &s)
	if s.Version > version {
		return errNewer(s.Version)
	}
	if err != nil || s.Version < 1 || slices.ContainsFunc(s.Groups, func(g savedGroup) bool { return len(g.Columns) == 0 }) {
		return errDamaged
	}
	if len(s.Groups) > 0 {
		if err := s.Last.check(len(s.Groups)); err != nil {
			return err
		}
	}
	u.groups, u.last = nil, s.Last
	for _, one := range s.Groups {
		g := &group{Context: cell.Context{Delimiter: one.Delimiter}}
		if g.plans, err = cell.Restore(one.Columns, &u.options.Rules); err != nil {
			return fmt.Errorf("%w: %w", errDamaged, err)
		}
		g.indexPlans()
		u.groups = append(u.groups, g)
	}
	u.keepText()
	return nil
}
