package operators

import (
	"bufio"
	"errors"
	"fmt"
	"os"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/ipc"
	"github.com/apache/arrow/go/v15/arrow/memory"
)

const (
	batchRows = 1 << 16
	prime     = 1<<31 - 1
)

// A formula gives a number for row i, in Go for Braid's files and in SQL for
// DuckDB's tables. Every run checks that both engines get the same result.
type formula struct {
	at  func(i int64) int64
	sql string
}

// random is evenly spread below n, with no pattern that a processor can predict.
func random(salt, n int64) formula {
	line := fmt.Sprintf("((i * 1103515245 + %d) %% %d)", salt*7654321, prime)
	return formula{func(i int64) int64 {
		x := (i*1103515245 + salt*7654321) % prime
		return x * x % prime % n
	}, fmt.Sprintf("(%s * %s %% %d %% %d)", line, line, prime, n)}
}

// rising goes up by step a row, on average.
func rising(salt, step int64) formula {
	jitter := random(salt, step)
	return formula{func(i int64) int64 { return i*step + jitter.at(i) }, fmt.Sprintf("(i * %d + %s)", step, jitter.sql)}
}

// shuffled gives each number below n once.
func shuffled(n int64) formula {
	return formula{func(i int64) int64 { return i * prime % n }, fmt.Sprintf("(i * %d %% %d)", prime, n)}
}

// sparse spreads keys out, so that neither engine can use them as array indexes.
func sparse(f formula) formula {
	return formula{func(i int64) int64 { return f.at(i) * 10007 }, "(" + f.sql + " * 10007)"}
}

// A table has its keys, a float64 and an int64.
type table struct {
	rows      int64
	time, key *formula // Either may be nil.
	text      bool     // The key is 16 bytes of text, of which the first several seldom differ.
}

var payload = random(9, 1000)

func (t table) schema() *arrow.Schema {
	var fields []arrow.Field
	if t.time != nil {
		fields = append(fields, arrow.Field{Name: "t", Type: arrow.PrimitiveTypes.Int64})
	}
	if t.text {
		fields = append(fields, arrow.Field{Name: "k", Type: arrow.BinaryTypes.String})
	} else if t.key != nil {
		fields = append(fields, arrow.Field{Name: "k", Type: arrow.PrimitiveTypes.Int64})
	}
	return arrow.NewSchema(append(fields, arrow.Field{Name: "x", Type: arrow.PrimitiveTypes.Float64}, arrow.Field{Name: "n", Type: arrow.PrimitiveTypes.Int64}), nil)
}

func (t table) query() string {
	var columns string
	if t.time != nil {
		columns = t.time.sql + " AS t, "
	}
	if t.text {
		columns += "'key-' || lpad(" + t.key.sql + "::VARCHAR, 12, '0') AS k, "
	} else if t.key != nil {
		columns += t.key.sql + " AS k, "
	}
	return fmt.Sprintf("SELECT %s %s / 4 AS x, i AS n FROM range(%d) AS numbers(i)", columns, payload.sql, t.rows)
}

func (t table) write(path string) (err error) {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	buffered := bufio.NewWriter(file)
	writer := ipc.NewWriter(buffered, ipc.WithSchema(t.schema()))
	builder := array.NewRecordBuilder(memory.DefaultAllocator, t.schema())
	defer builder.Release()
	for from := int64(0); from < t.rows; from += batchRows {
		builder.Reserve(batchRows)
		for c, field := range builder.Schema().Fields() {
			t.fill(builder.Field(c), field.Name, from, min(from+batchRows, t.rows))
		}
		record := builder.NewRecord()
		err := writer.Write(record)
		if record.Release(); err != nil {
			return err
		}
	}
	return errors.Join(writer.Close(), buffered.Flush(), file.Sync())
}

func (t table) fill(column array.Builder, name string, from, to int64) {
	switch column := column.(type) {
	case *array.Float64Builder:
		for i := from; i < to; i++ {
			column.UnsafeAppend(float64(payload.at(i)) / 4)
		}
	case *array.StringBuilder:
		text := []byte("key-000000000000")
		for i := from; i < to; i++ {
			for key, digit := t.key.at(i), len(text)-1; digit >= 4; key, digit = key/10, digit-1 {
				text[digit] = byte('0' + key%10)
			}
			column.BinaryBuilder.Append(text)
		}
	case *array.Int64Builder:
		values := map[string]*formula{"t": t.time, "k": t.key, "n": {at: func(i int64) int64 { return i }}}[name]
		for i := from; i < to; i++ {
			column.UnsafeAppend(values.at(i))
		}
	}
}
