package job

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"sync"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// An openInput is an Input while the job runs.
type openInput interface {
	// sources returns the events of each source. Closing those does not end the input.
	sources() []connector.Reader
	Live() bool
	// Err returns why the input has failed, as a stream may while nobody reads it.
	Err() error
	// end tells the input of the job's failure, or with nil that its rows are safe.
	end(failure error) error
}

// A connectorInput does for a connector what a stream's sources do for their
// sink: it keeps only some columns, and one partition's rows.
type connectorInput struct {
	reader connector.Reader
	info   connector.Info
	// whole is the reader's own schema, with the columns that the job leaves out.
	whole *arrow.Schema
	// places are those of the columns to keep, where the reader cannot leave out the others itself.
	places    []int
	partition Partition

	mu    sync.Mutex // Held through Next, since an operator that has ended may leave a call behind.
	ended bool
}

func (r *run) openConnector(in *Input) (openInput, error) {
	c, err := r.openSource(in, nil, nil)
	if err != nil {
		return nil, err
	}
	return c, nil
}

// openSource opens an input's connector. A job with state gives its resumption, and the
// whole schema that the input had in earlier runs.
func (r *run) openSource(in *Input, resumption *connector.Resumption, earlier *arrow.Schema) (*connectorInput, error) {
	resumes := func(u use) bool { return u.stage == nil && r.Outputs[u.place].Resume }
	reader, err := in.From.Open(r.life, connector.Request{
		Memory: r.budget.reader, Dictionaries: r.keepsDictionaries(in), Logger: r.Logger,
		Digest: resumption != nil || slices.ContainsFunc(r.uses[in], resumes), Resumption: resumption, Schema: earlier,
	})
	if err != nil {
		return nil, err
	}
	c := &connectorInput{reader: reader, info: reader.Info(), whole: reader.Info().Schema, partition: in.Partition}
	c.partition.On = r.partitionKeys(in)
	if err := c.narrow(r.needed(in), r.columns(in)); err != nil {
		err = fmt.Errorf("%s: %w", c.info.Name, err)
		_ = reader.Close(err) // Only a commit can fail.
		return nil, err
	}
	return c, nil
}

func (c *connectorInput) narrow(needed, columns []string) error {
	// The operator would find a wrong name too, but only after the wait for all sources.
	if _, err := placesOf(c.info.Schema, needed); err != nil {
		return err
	}
	places, err := placesOf(c.info.Schema, columns)
	if err != nil {
		return err
	}
	if len(places) > 0 {
		c.selectColumns(places)
	}
	c.info.Select = c.selectColumns
	if c.info.Digest != "" && (len(places) > 0 || c.partition.Count > 1) {
		c.info.Digest = fmt.Sprintf("%x", sha256.Sum256(fmt.Append(nil, c.info.Digest, places, c.partition)))
	}
	if c.partition.Count <= 1 {
		return nil
	}
	c.info.Select = nil // It could drop the keys.
	return keys.CheckPartition(c.info.Schema, c.partition.On)
}

// placesOf returns where the named columns are, each once.
func placesOf(schema *arrow.Schema, names []string) (places []int, _ error) {
	for _, name := range names {
		at, err := suggest.Column(schema, name)
		if err != nil {
			return nil, err
		}
		if !slices.Contains(places, at) {
			places = append(places, at)
		}
	}
	return places, nil
}

func (c *connectorInput) selectColumns(places []int) {
	if choose := c.reader.Info().Select; choose != nil && c.places == nil {
		choose(places)
		c.info.Schema = c.reader.Info().Schema
		return
	}
	c.info.Schema = annotation.Select(c.info.Schema, places)
	places = slices.Clone(places)
	for i, place := range places {
		if c.places != nil {
			places[i] = c.places[place]
		}
	}
	c.places = places
}

func (c *connectorInput) sources() []connector.Reader { return []connector.Reader{c} }
func (c *connectorInput) Live() bool                  { return c.info.Lifetime != connector.Finite }
func (c *connectorInput) Err() error                  { return nil }
func (c *connectorInput) Info() connector.Info        { return c.info }
func (c *connectorInput) Close(error) error           { return nil }

func (c *connectorInput) end(failure error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ended = true
	return c.reader.Close(failure)
}

func (c *connectorInput) Next(ctx context.Context) (connector.Event, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ended {
		return connector.Event{}, errOver
	}
	event, err := c.reader.Next(ctx)
	if err != nil || event.Kind != connector.Batch {
		return event, err
	}
	defer event.Record.Release()
	// What follows reads buffers by the declared types, and any package may have written the reader.
	if err := arrowipc.Conforms(event.Record, c.reader.Info().Schema); err != nil {
		return connector.Event{}, err
	}
	record := event.Record
	if c.places != nil {
		columns := make([]arrow.Array, len(c.places))
		for i, place := range c.places {
			columns[i] = record.Column(place)
		}
		record = array.NewRecord(c.info.Schema, columns, record.NumRows())
		defer record.Release()
	}
	event.Record, err = c.share(record)
	return event, err
}

// share returns the rows of the input's partition, which the caller releases.
func (c *connectorInput) share(record arrow.Record) (arrow.Record, error) {
	if c.partition.Count <= 1 {
		record.Retain()
		return record, nil
	}
	shares := make([]int32, record.NumRows())
	if err := keys.Partition(record, c.partition.On, c.partition.Count, shares); err != nil {
		return nil, err
	}
	rows := shares[:0]
	for row, share := range shares {
		if int(share) == c.partition.Index {
			rows = append(rows, int32(row))
		}
	}
	return take.Rows(memory.DefaultAllocator, record, rows)
}
