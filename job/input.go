package job

// A connector's rows reach a stage through this chain, of which each link is there only if it is needed:
//
//	reader ─► narrowed (condition, columns, partition) ─► sorted, or its files merged
//
// The reader itself skips what the condition cannot match, and the columns that nothing looks at.

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"sync"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/expr"
	"github.com/braid-fabric/braid/internal/flow/where"
	"github.com/braid-fabric/braid/join"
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

// A connectorInput is an open connector, and the reader of its one source.
type connectorInput struct {
	run   *run
	input *Input
	where *expr.Expr
	// reader is the last link of the chain, and info what the job sees of it.
	reader connector.Reader
	info   connector.Info
	// whole is the connector's own schema, with the columns that the job leaves out.
	whole  *arrow.Schema
	linked sync.Once

	mu sync.Mutex // Held through Next, since an operator that has ended may leave a call behind.
	// err is why the chain could not be made, or errOver.
	err error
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
	request := connector.Request{
		Memory: r.budget.reader, Dictionaries: !in.Sort && r.keepsDictionaries(in), Keys: r.needed(in), Logger: r.Logger,
		Digest: resumption != nil || slices.ContainsFunc(r.uses[in], resumes), Resumption: resumption, Schema: earlier,
	}
	c := &connectorInput{run: r, input: in}
	if in.Where != "" {
		c.where, _ = expr.Parse(in.Where) // The plan has checked it.
		request.Filter = where.Early(c.where)
	}
	reader, err := in.From.Open(r.life, request)
	if err != nil {
		return nil, err
	}
	c.reader, c.info, c.whole = reader, reader.Info(), reader.Info().Schema
	// A wrong name would show later too, but only after the wait for all sources. In a union it may be another input's.
	if _, err := c.narrowing(); err != nil && !in.Union {
		_ = reader.Close(err) // Only a commit can fail.
		return nil, err
	}
	r.note(in, c.info)
	return c, nil
}

func (c *connectorInput) narrowing() (*narrowing, error) {
	r, in := c.run, c.input
	n := &narrowing{where: c.where, partition: in.Partition}
	if n.partition.On = r.partitionKeys(in); !in.Sort {
		n.order = r.firstWanted(in, stage.order)
	}
	chosen := r.chosen(in)
	if in.Union {
		names := chosen
		if c.where != nil {
			names = slices.Concat(names, c.where.Columns())
		}
		n.absent = r.absentColumns(in, c.whole, names)
	}
	if r.onlyCounted(in) {
		chosen = cheapestColumn(c.whole)
	}
	if err := n.bind(c.whole, chosen, r.needed(in)); err != nil {
		return nil, fmt.Errorf("%s: %w", c.info.Name, err)
	}
	return n, nil
}

// sources makes the chain. That waits until all inputs are open, since their columns bear on each other.
func (c *connectorInput) sources() []connector.Reader {
	c.linked.Do(func() { c.err = c.link() })
	return []connector.Reader{c}
}

func (c *connectorInput) link() error {
	c.run.matchKeyTypes(c.input, c.reader)
	c.run.suspectPattern(c.input)
	c.whole = c.reader.Info().Schema
	n, err := c.narrowing()
	if err != nil {
		return err
	}
	if n.filter != nil && len(n.absent) == 0 {
		where.Skip(c.reader.Info(), n.filter)
	}
	reader := &narrowed{Reader: c.reader, narrowing: n, live: c.Live()}
	if err := reader.readLess(); err != nil {
		return err
	}
	c.reader = reader
	if err := c.arrange(); err != nil {
		return err
	}
	c.describe()
	if in := c.input; c.info.Digest != "" && (len(in.Columns) > 0 || n.dropsRows()) {
		c.info.Digest = fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%q %q %q %v", c.info.Digest, in.Columns, in.Where, n.partition)))
	}
	return nil
}

// arrange puts the rows into the order that the stages need, and names their files if one asks for that.
func (c *connectorInput) arrange() (err error) {
	r, in := c.run, c.input
	if column := r.sourceColumn(in); column != "" && (in.Sort || !r.mergesParts(in)) {
		err = c.extend(join.MergeParts, r.budget.reader, join.SourceColumn(column))
	}
	switch u, ordered := r.orderedUse(in); {
	case err != nil:
		return err
	case in.Sort && ordered:
		c.reader = ending{c.reader}
		return c.extend(join.Sort, r.budget.sort, orderedBy(u.stage, u.place))
	case r.mergesParts(in):
		options := append(r.tolerated(in), orderedBy(u.stage, u.place), join.SourceColumn(r.sourceColumn(in)))
		return c.extend(join.MergeParts, r.partsMemory(), options...)
	}
	return nil
}

// partsMemory is for the merge of an input's files, which holds several readers in place of one.
func (r *run) partsMemory() int64 { return 2 * r.budget.reader }

// extend adds a link to the chain.
func (c *connectorInput) extend(link func(connector.Reader, ...join.Option) (connector.Reader, error), memory int64, options ...join.Option) error {
	r := c.run
	reader, err := link(c.reader, append(options, join.Memory(memory), join.SpillDir(r.SpillDir), join.Logger(r.Logger))...)
	if err == nil {
		c.reader = reader
	}
	return err
}

// describe sets what the job sees of the chain. Its parts stay hidden, since their rows would go round the job.
func (c *connectorInput) describe() {
	info := c.reader.Info()
	info.Lifetime = c.info.Lifetime
	if info.Parts != nil {
		info.Parts, info.Order = nil, c.mergeForSink
	}
	if choose := info.Select; choose != nil {
		info.Select = func(places []int) {
			choose(places)
			c.info.Schema = c.reader.Info().Schema
		}
	}
	c.info = info
}

// mergeForSink merges the files of an input that is published, in the order that its sinks need.
func (c *connectorInput) mergeForSink(columns []string, exact bool) {
	r := c.run
	merged, err := mergeFiles(c.reader, columns, exact, join.Memory(r.partsMemory()), join.SpillDir(r.SpillDir), join.Logger(r.Logger))
	if c.err = err; err == nil {
		c.reader = merged
	}
}

// mergeFiles merges the files of an input for a sink, which has said only by which columns, and whether it fails at any disorder.
func mergeFiles(rows connector.Reader, columns []string, exact bool, options ...join.Option) (connector.Reader, error) {
	if !exact {
		options = append(options, passDisorder())
	}
	// One column may be a join's time, whose nulls may stand anywhere. So it is taken for that if it can be.
	if len(columns) == 1 {
		if merged, err := join.MergeParts(rows, append(options, join.Time(columns[0]))...); err == nil {
			return merged, nil
		}
	}
	return join.MergeParts(rows, append(options, join.On(columns...))...)
}

// passDisorder tells a merge of files that the rows which are out of order are dealt with after it.
func passDisorder() join.Option {
	return join.LateRows(func(string, arrow.Record) error { return nil })
}

// An ending reader is taken to end, as a pipe does that is to be sorted.
type ending struct{ connector.Reader }

func (e ending) Info() connector.Info {
	info := e.Reader.Info()
	if info.Lifetime == connector.Live {
		info.Lifetime = connector.Unknown
	}
	return info
}

func (c *connectorInput) Live() bool           { return c.info.Lifetime != connector.Finite }
func (c *connectorInput) Err() error           { return nil }
func (c *connectorInput) Info() connector.Info { return c.info }
func (c *connectorInput) Close(error) error    { return nil }

func (c *connectorInput) Next(ctx context.Context) (connector.Event, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		return connector.Event{}, c.err
	}
	return c.reader.Next(ctx)
}

func (c *connectorInput) end(failure error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.err = errOver
	return c.reader.Close(failure)
}
