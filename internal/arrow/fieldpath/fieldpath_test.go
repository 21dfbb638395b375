package fieldpath

import (
	"errors"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

func field(name string, t arrow.DataType) arrow.Field { return arrow.Field{Name: name, Type: t} }

var (
	number = arrow.PrimitiveTypes.Int64
	label  = &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int8, ValueType: arrow.BinaryTypes.String}
	schema = arrow.NewSchema([]arrow.Field{
		{Name: "device", Nullable: true, Type: arrow.StructOf(
			field("id", number), field("kind", label), field("v1.2", number), field("place", arrow.StructOf(arrow.Field{Name: "floor", Type: number, Nullable: true})),
		)},
		field("device.kind", number),
	}, nil)
)

func TestFind(t *testing.T) {
	for name, want := range map[string]string{
		"device": "device", "device.id": "device/id", "Device.ID": "device/id", "device.v1.2": "device/v1.2",
		"device.place.floor": "device/place/floor", "device.kind": "device.kind", "DEVICE.kind": "device.kind",
	} {
		p, err := Find(schema, name)
		if got := strings.Join(p.Names, "/"); err != nil || got != want {
			t.Errorf("%s: got %s and %v, want %s", name, got, err, want)
		} else if p.Nested() && !p.Field.Nullable {
			t.Errorf("%s cannot be null, but its parent can", name)
		}
	}
	for name, want := range map[string]string{"device.idd": `did you mean "device.id"`, "device.id.x": `no column "device.id.x"`, "other.id": `no column "other.id"`} {
		if _, err := Find(schema, name); !errors.Is(err, suggest.ErrColumn) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", name, err, want)
		}
	}
}

func TestANullParentHidesTheValuesBelowIt(t *testing.T) {
	inner := arrow.NewSchema(schema.Fields()[:1], nil)
	record, _, err := array.RecordFromJSON(memory.DefaultAllocator, inner, strings.NewReader(`[
		{"device": {"id": 0, "kind": "a", "v1.2": 0, "place": {"floor": 0}}}, {"device": {"id": 1, "kind": "a", "v1.2": 0, "place": {"floor": 1}}},
		{"device": {"id": 2, "kind": "b", "v1.2": 0, "place": {"floor": 2}}}, {"device": {"id": null, "kind": "c", "v1.2": 0, "place": {"floor": null}}}]`))
	if err != nil {
		t.Fatal(err)
	}
	// Row 2 becomes null, and its fields keep their values.
	data := array.NewData(inner.Field(0).Type, 4, []*memory.Buffer{memory.NewBufferBytes([]byte{0b1011})}, record.Column(0).Data().Children(), 1, 0)
	record = array.NewRecord(inner, []arrow.Array{array.MakeFromData(data)}, 4).NewSlice(1, 4)
	for name, want := range map[string]string{"device.id": "1 (null) (null)", "device.kind": "a (null) c", "device.place.floor": "1 (null) (null)"} {
		p, err := Find(inner, name)
		if err != nil {
			t.Fatal(err)
		}
		values, err := p.Array(record)
		if err != nil {
			t.Fatal(err)
		}
		if got := values.ValueStr(0) + " " + values.ValueStr(1) + " " + values.ValueStr(2); got != want {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
	}
}
