package job

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/expr"
)

var deviceSchema = arrow.NewSchema([]arrow.Field{
	{Name: "t", Type: arrow.PrimitiveTypes.Int64, Nullable: true},
	{Name: "v", Type: arrow.PrimitiveTypes.Int64},
	{Name: "device", Type: arrow.StructOf(arrow.Field{Name: "id", Type: arrow.PrimitiveTypes.Int64})},
}, nil)

// A jsonReader gives a batch for each array of rows, with the count of batches left as its bookmark.
type jsonReader struct{ batches []string }

func (*jsonReader) Info() connector.Info { return connector.Info{Schema: deviceSchema} }
func (*jsonReader) Close(error) error    { return nil }

func (r *jsonReader) Next(context.Context) (connector.Event, error) {
	if len(r.batches) == 0 {
		return connector.Event{Kind: connector.End}, nil
	}
	record, _, err := array.RecordFromJSON(memory.DefaultAllocator, deviceSchema, strings.NewReader(r.batches[0]))
	r.batches = r.batches[1:]
	return connector.Event{Kind: connector.Batch, Record: record, Bookmark: fmt.Append(nil, len(r.batches))}, err
}

func TestNarrowingKeepsBookmarksAndGivesWatermarks(t *testing.T) {
	batch := func(times ...string) string {
		for i, time := range times {
			times[i] = fmt.Sprintf(`{"t":%s,"v":%d,"device":{"id":7}}`, time, i)
		}
		return "[" + strings.Join(times, ",") + "]"
	}
	for _, c := range []struct {
		name, where string
		live        bool
		want        string
	}{
		{"rows left out move the time", "v = 1", true, "2:[2] mark[3] 1:[] mark[4] 0:[]"},
		{"a finite input needs no marks", "v = 1", false, "2:[2] 1:[] 0:[]"},
		{"a filter on the time may be there for wrong times", "t < 3", true, "2:[1 2] 1:[] 0:[]"},
		{"the last row is its own mark", "device.id = 7", true, "2:[1 2 3] 1:[4] 0:[(null)]"},
	} {
		t.Run(c.name, func(t *testing.T) {
			where, err := expr.Parse(c.where)
			if err != nil {
				t.Fatal(err)
			}
			n := &narrowing{where: where, order: []string{"t"}}
			if err := n.bind(deviceSchema, []string{"t"}, nil); err != nil {
				t.Fatal(err)
			}
			reader := &narrowed{Reader: &jsonReader{[]string{batch("1", "2", "3"), batch("4"), batch("null")}}, narrowing: n, live: c.live}
			var got []string
			for {
				event, err := reader.Next(t.Context())
				if err != nil {
					t.Fatal(err)
				} else if event.Kind == connector.End {
					break
				}
				label := string(event.Bookmark) + ":"
				if event.Kind == connector.Watermark {
					label = "mark"
				}
				got = append(got, fmt.Sprint(label, event.Record.Column(0)))
				event.Release()
			}
			if strings.Join(got, " ") != c.want {
				t.Errorf("got %s, want %s", strings.Join(got, " "), c.want)
			}
		})
	}
}

func TestNarrowingReachesNestedFields(t *testing.T) {
	for _, c := range []struct{ chosen, needed, want string }{
		{"v device.id", "T", "v device.id t"},
		{"device", "device.id", "device"},
		{"v V", "device.id", "v device.id"},
		{"", "device.id", "t v device"},
	} {
		var n narrowing
		if err := n.bind(deviceSchema, strings.Fields(c.chosen), strings.Fields(c.needed)); err != nil {
			t.Fatal(err)
		}
		var names []string
		for _, field := range n.schema.Fields() {
			names = append(names, field.Name)
		}
		if got := strings.Join(names, " "); got != c.want {
			t.Errorf("columns %q with the keys %q give %q, want %q", c.chosen, c.needed, got, c.want)
		}
	}
}

// A choosingReader notes the columns that are selected.
type choosingReader struct {
	jsonReader
	places []int
}

func (r *choosingReader) Info() connector.Info {
	return connector.Info{Schema: deviceSchema, Select: func(places []int) { r.places = places }}
}

func TestALiveReaderHearsOfAChoiceOfAllItsColumns(t *testing.T) {
	for want, chosen := range map[string][]string{"[0 1 2]": {"t", "v", "device"}, "[]": nil} {
		n, reader := new(narrowing), new(choosingReader)
		if err := n.bind(deviceSchema, chosen, nil); err != nil {
			t.Fatal(err)
		}
		if err := (&narrowed{Reader: reader, narrowing: n, live: true}).readLess(); err != nil || fmt.Sprint(reader.places) != want {
			t.Errorf("the choice %q selected %v, want %s: %v", chosen, reader.places, want, err)
		}
	}
}
