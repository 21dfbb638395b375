package file

import (
	"context"
	"strconv"

	"github.com/apache/arrow/go/v15/arrow"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
)

// A Description says how a Source is understood.
type Description struct {
	Schema *arrow.Schema
	// Facts are about the input as a whole, such as its format and its delimiter.
	Facts []Fact
	// Columns has a remark on each column of Schema, such as its order of day and month. Most are empty.
	Columns []string
}

// A Fact is worded for people, and a later release may word it otherwise.
type Fact struct{ Name, Value string }

// Describe reads as much of the source as Open does. The logger hears the warnings.
func (s Source) Describe(ctx context.Context, logger *zap.Logger) (Description, error) {
	s.Follow = false
	opened, err := s.Open(ctx, connector.Request{Logger: logger})
	if err != nil {
		return Description{}, err
	}
	r := opened.(*reader)
	facts := []Fact{{"files", strconv.Itoa(len(r.inputs))}}
	return Description{r.schema, facts, make([]string, r.schema.NumFields())}, r.Close(nil)
}
