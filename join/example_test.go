package join_test

import (
	"fmt"
	"log"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/csv"

	"github.com/braid-fabric/braid/join"
)

func ExampleAsOf() {
	table := func(last, rows string) array.RecordReader {
		return csv.NewReader(strings.NewReader(rows), arrow.NewSchema([]arrow.Field{
			{Name: "minute", Type: arrow.PrimitiveTypes.Int64},
			{Name: "origin", Type: arrow.BinaryTypes.String},
			{Name: last, Type: arrow.BinaryTypes.String},
		}, nil))
	}
	flights := table("flight", "17,EWR,UA1545\n42,JFK,AA1141\n200,JFK,B6725\n")
	defer flights.Release()
	weather := table("sky", "0,EWR,clear\n0,JFK,fog\n60,JFK,rain\n")
	defer weather.Release()

	joined, err := join.AsOf(flights, weather, join.Time("minute"), join.On("origin"), join.Tolerance(join.Number(60)))
	if err != nil {
		log.Fatal(err)
	}
	defer joined.Release()
	for joined.Next() {
		record := joined.Record() // minute, origin, flight, minute_right, sky
		for row := range int(record.NumRows()) {
			fmt.Println(record.Column(2).ValueStr(row), record.Column(4).ValueStr(row))
		}
	}
	if err := joined.Err(); err != nil {
		log.Fatal(err)
	}
	// Output:
	// UA1545 clear
	// AA1141 fog
	// B6725 (null)
}
