package file

import (
	"bytes"
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector/file/internal/hive"
	"github.com/braid-fabric/braid/connector/file/internal/pile"
	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// A partition is the rows that wait for the next file at one path.
type partition struct {
	partitionState
	group  *pile.Group
	period *period
	// rollBytes is the Bytes at which it may fill a file of RollSize.
	rollBytes int64
	// batch counts the batch that last had a row for it.
	batch int64
}

func bySerial(a, b *partition) int { return cmp.Compare(a.Serial, b.Serial) }

// partitions are those that are open.
type partitions struct {
	// open has them by their values. Routes has some by the keys of their rows, which take routeBytes.
	open, routes map[string]*partition
	routeBytes   int64
	batches      int64
}

func newPartitions() partitions {
	return partitions{open: map[string]*partition{}, routes: map[string]*partition{}}
}

func (s *partitions) forgetRoutes() { s.routes, s.routeBytes = map[string]*partition{}, 0 }

func nameOf(values hive.Values) string { return strings.Join(values, "/") }

// route returns the group of each row, and the partitions that get any.
func (w *lakeWriter) route(record arrow.Record) (groups []*pile.Group, touched []*partition, _ error) {
	rows, err := w.layout.Rows(record)
	if err != nil {
		return nil, nil, err
	}
	defer rows.Release()
	w.partitions.batches++
	groups = make([]*pile.Group, record.NumRows())
	rowBytes := 1 + take.Size(record)/record.NumRows()
	var p *partition
	var key, previous []byte
	for row := range groups {
		if key, previous = rows.AppendKey(previous[:0], row), key; !bytes.Equal(key, previous) {
			if p = w.partitions.routes[string(key)]; p == nil {
				p = w.newRoute(key, rows, row)
			}
			if p.batch != w.partitions.batches {
				p.batch, touched = w.partitions.batches, append(touched, p)
			}
		}
		w.periods.count(p.period, rows.Time(row))
		groups[row], p.Rows, p.Bytes = p.group, p.Rows+1, p.Bytes+rowBytes
	}
	return groups, touched, nil
}

func (w *lakeWriter) newRoute(key []byte, rows *hive.Rows, row int) *partition {
	values := rows.Values(row)
	p := w.partitions.open[nameOf(values)]
	if p == nil {
		w.serial++
		state := partitionState{Serial: w.serial, Values: values, Began: time.Now(), End: hive.Never}
		if at := rows.Time(row); at != hive.Never {
			state.End = w.layout.Period(at)
		}
		p = w.openPartition(state)
		w.warnOfValues(values)
	}
	const entryBytes = 48
	if w.partitions.routeBytes > max(writerMemory(w.offer)/8, 1<<20) {
		w.partitions.forgetRoutes()
	}
	w.partitions.routes[string(key)] = p
	w.partitions.routeBytes += int64(len(key)) + entryBytes
	return p
}

func (w *lakeWriter) openPartition(state partitionState) *partition {
	p := &partition{partitionState: state, group: w.pile.Group(pile.Key(state.Serial)), period: w.periods.join(state.End), rollBytes: w.rollBytes}
	w.partitions.open[nameOf(state.Values)] = p
	return p
}

// warnOfValues tells of the two kinds of text that no folder's name can give to other readers.
func (w *lakeWriter) warnOfValues(values hive.Values) {
	for i, value := range values {
		key := w.layout.TextKey(i)
		advice := fmt.Sprintf("a folder of another name, such as by_%s={%[1]s}, leaves the column in all files", key)
		switch {
		case key == "":
		case hive.IsStandIn(value):
			w.warn(fmt.Sprintf("a value of %s is too long for a folder's name, so it stays in its files, where Braid finds it; "+
				"other readers show the shortened name, which starts with ~; %s", suggest.Quote(key), advice))
		case value == hive.Escape(hive.Null):
			w.warn(fmt.Sprintf("column %s has the text %s, which Polars and pyarrow read as null; %s", suggest.Quote(key), hive.Null, advice))
		}
	}
}
