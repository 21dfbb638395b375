package file

// A partitioned output keeps no file open. Its rows wait in a pile, and each file is written in one go when it is
// finished. So neither descriptors nor memory limit the partitions, and rows in no order still make one file for each.
//
//	rows → partitions, in a pile → finished files, hidden → published files
//
// A checkpoint holds the open partitions, the pile's runs and the finished files, and nothing of what has been published.

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file/internal/hive"
	"github.com/braid-fabric/braid/connector/file/internal/pile"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/fieldpath"
	"github.com/braid-fabric/braid/internal/disk"
	"github.com/braid-fabric/braid/internal/text/suggest"
	"github.com/braid-fabric/braid/internal/text/template"
)

// A lakeWriter is an open Sink whose path has placeholders.
type lakeWriter struct {
	sink   Sink
	offer  connector.Offer
	layout *hive.Layout

	mu         sync.Mutex // Keeps the timer out.
	partitions partitions
	periods    periods
	pile       *pile.Pile
	files      *lakeFiles
	// serial is the last number that a partition or a hidden file was given.
	serial int64
	// rollBytes is about how many bytes of rows make a file of RollSize. The first guess is low, even for text.
	rollBytes int64
	// proven has the keys that readers are sure to take for text.
	proven map[string]bool

	timer *time.Timer
	alarm time.Time // Zero unless the timer is set.
	// givenUp says that nothing is to be published.
	prepared, givenUp bool
	err               error
}

// template returns that of a path with placeholders.
func (s Sink) template(fsys disk.FS) (template.Template, bool) {
	return template.Parse(s.Path, func(path string) bool {
		_, err := fsys.Stat(path)
		return err == nil
	})
}

func (s Sink) checkLake(t template.Template, traits connector.Traits) (connector.Traits, error) {
	periodic, err := hive.Check(t)
	if err != nil {
		return traits, usagef("the output %s: %w", outputName(s.Path), err)
	}
	// Rows that wait on disk must have the same types in every run.
	traits.Gradual, traits.Dictionaries = traits.Gradual || periodic, false
	folder := t.Root
	for _, err := os.Stat(folder); errors.Is(err, os.ErrNotExist) && folder != filepath.Dir(folder); _, err = os.Stat(folder) {
		folder = filepath.Dir(folder)
	}
	if err := (Sink{Path: filepath.Join(folder, "part"), RollSize: 1}).probe(); err != nil {
		return traits, outputError(s.Path, err)
	}
	return traits, nil
}

// meansItsBraces reports whether a path with braces can only be the name of one file: it has
// no time format, nothing in braces is a column, and no folder would have to be made.
func meansItsBraces(t template.Template, fsys disk.FS, schema *arrow.Schema) bool {
	_, err := fsys.Stat(t.Root)
	return err == nil && len(t.Names) == 1 && !t.HasTime() && !slices.ContainsFunc(t.Placeholders(), func(p template.Placeholder) bool {
		_, err := fieldpath.Find(schema, p.Column)
		return err == nil
	})
}

func openLake(ctx context.Context, s Sink, t template.Template, offer connector.Offer) (connector.Writer, error) {
	last := t.Names[len(t.Names)-1].Texts
	_, extension, packing := splitName(last[len(last)-1])
	var layout *hive.Layout
	_, err := hive.Check(t)
	if err == nil {
		layout, err = hive.Bind(t, extension+packing, offer.Schema, s.Zone)
	}
	if err != nil {
		return nil, usagef("the output %s: %w", outputName(s.Path), err)
	}
	fsys, tag := disk.From(ctx), rand.Text()[:8]
	dir := filepath.Join(cmp.Or(offer.SpillDir, os.TempDir()), "braid-partitions-"+tag)
	if offer.Resumption != nil {
		tag, dir = resumptionTag(offer.Resumption), offer.Resumption.Dir
	}
	// Thousands of partitions may give the same warning.
	offer.Logger = offer.Logger.WithOptions(zap.WrapCore(func(core zapcore.Core) zapcore.Core {
		return zapcore.NewSamplerWithOptions(core, 24*time.Hour, 1, 0)
	}))
	w := &lakeWriter{
		sink: s, offer: offer, layout: layout, partitions: newPartitions(), periods: newPeriods(), rollBytes: s.RollSize / 8,
		files:  &lakeFiles{fsys: fsys, template: t, layout: layout, extension: extension + packing, tag: tag},
		proven: map[string]bool{},
	}
	if w.pile, err = pile.New(fsys, dir, offer.Schema, writerMemory(offer), w.isDurable()); err != nil {
		return nil, outputError(s.Path, err)
	}
	for _, key := range layout.Shadows(offer.Schema) {
		w.warn(fmt.Sprintf("the files have a column %s too, which most readers hide behind the folder of that name, or refuse; give the folder another name", suggest.Quote(key)))
	}
	if start := layout.Hidden(); start != "" {
		w.warn(fmt.Sprintf("pyarrow and other readers pass over names that start with %s, so they will find no rows; put a letter before %s",
			suggest.Quote(start[:1]), suggest.Quote(start)))
	}
	var opened connector.Writer = w
	begin := w.start
	if w.isDurable() {
		durable := &durableLakeWriter{lakeWriter: w}
		opened, begin = durable, durable.resume
	}
	if err := w.do(begin); err != nil {
		return nil, err
	}
	return opened, nil
}

// start also makes sure that the format can hold the columns, which would otherwise show only at the first file.
func (w *lakeWriter) start() error {
	if err := w.checkFormat(); err != nil {
		return err
	}
	return w.files.chooseHiding()
}

func (w *lakeWriter) isDurable() bool { return w.offer.Resumption != nil }

// allOrNothing reports whether files wait for the end. A job that failed could otherwise not be run again without writing rows twice.
func (w *lakeWriter) allOrNothing() bool {
	return !w.isDurable() && w.offer.Lifetime == connector.Finite && !w.sink.rolls()
}

func (w *lakeWriter) warn(message string) {
	w.offer.Logger.Warn(outputName(w.sink.Path) + ": " + message)
}

// do takes a step under the lock, unless the writer is over. A step that fails ends the writer.
func (w *lakeWriter) do(step func() error) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.err == nil {
		if err := step(); err != nil {
			w.close()
			w.err = w.blame(err)
		}
	}
	return w.err
}

// blame says what a failure means for the rows.
func (w *lakeWriter) blame(err error) error {
	err = outputError(w.sink.Path, err)
	if w.isDurable() {
		return err
	}
	if len(w.files.finished) > 0 {
		w.files.noteNames()
		err = fmt.Errorf("%w; finished files are kept in %s, where names.txt says where each belongs", err, suggest.Printable(w.files.hiding()))
	}
	var lost int64
	for _, p := range w.partitions.open {
		lost += p.Rows
	}
	if lost > 0 && !w.allOrNothing() {
		err = fmt.Errorf("%w; its unfinished files are lost (rows: %d)", err, lost)
	}
	return err
}

// close removes what nothing will go on with.
func (w *lakeWriter) close() {
	if w.timer != nil {
		w.timer.Stop()
	}
	w.pile.Close()
	if !w.isDurable() && !w.files.stranded {
		w.files.discard(w.files.finished)
		w.files.finished = nil
	}
	w.files.removeHiding()
}

func (w *lakeWriter) Write(event connector.Event) error {
	return w.do(func() error {
		switch {
		case event.Kind == connector.End:
			w.givenUp = event.Cut && w.allOrNothing()
		case event.Kind == connector.Watermark:
			return w.pass(w.layout.Watermark(event.Record))
		case event.Kind != connector.Batch || event.Record.NumRows() == 0:
		case w.prepared:
			return errFinished
		default:
			return w.write(event.Record)
		}
		return nil
	})
}

func (w *lakeWriter) write(record arrow.Record) error {
	if err := arrowipc.Conforms(record, w.offer.Schema); err != nil {
		return err
	}
	step := writerMemory(w.offer) / 4
	if w.sink.RollSize > 0 {
		step = min(step, max(w.sink.RollSize/4, 16<<10))
	}
	for from, to := range arrowipc.Cut(record, step) {
		part := record.NewSlice(from, to)
		err := w.add(part)
		if part.Release(); err != nil {
			return err
		}
	}
	return nil
}

func (w *lakeWriter) add(record arrow.Record) error {
	groups, touched, err := w.route(record)
	if err != nil {
		return err
	}
	if err := w.pile.Add(record, groups); err != nil {
		return err
	}
	now := time.Now()
	for _, p := range touched {
		p.period.heard(now)
	}
	if w.sink.RollEvery > 0 {
		w.wake(now.Add(w.sink.RollEvery))
	}
	w.wakeForPeriods(now)
	if w.sink.RollSize > 0 {
		if err := w.finish(slices.DeleteFunc(touched, func(p *partition) bool { return p.Bytes < p.rollBytes }), w.sink.RollSize); err != nil {
			return err
		}
	}
	return w.limitPartitions()
}

// limitPartitions finishes the older half of the partitions if even the list of them outgrows the memory.
func (w *lakeWriter) limitPartitions() error {
	const partitionBytes, alwaysAllowed = 512, 32 << 10
	limit := int(max(writerMemory(w.offer)/partitionBytes, alwaysAllowed))
	if len(w.partitions.open) <= limit {
		return nil
	}
	w.warn(fmt.Sprintf("more than %d partitions are open, so some get several files; partition by fewer values, or raise `memory`", limit))
	return w.finish(slices.SortedFunc(maps.Values(w.partitions.open), bySerial)[:len(w.partitions.open)-limit/2], 0)
}

// pass finishes the periods that a watermark has passed.
func (w *lakeWriter) pass(mark hive.Clock) error {
	passed := w.periods.pass(mark)
	if len(passed) == 0 {
		return nil
	}
	return w.finishWhere(func(p *partition) bool { return passed[p.period] })
}

func (w *lakeWriter) finishWhere(due func(*partition) bool) error {
	var partitions []*partition
	for _, p := range w.partitions.open {
		if due(p) {
			partitions = append(partitions, p)
		}
	}
	return w.finish(partitions, 0)
}

// wakeForPeriods sets the timer if only time can tell that a period is over. Of finite rows, the end tells.
func (w *lakeWriter) wakeForPeriods(now time.Time) {
	if w.layout.Period != nil && w.offer.Lifetime != connector.Finite {
		w.wake(now.Add(orderlyQuiet))
	}
}

// wake has tick called at a time, unless it will be called before.
func (w *lakeWriter) wake(at time.Time) {
	if !w.alarm.IsZero() && !w.alarm.After(at) {
		return
	}
	if w.alarm = at; w.timer != nil {
		w.timer.Stop()
	}
	w.timer = time.AfterFunc(time.Until(at), func() {
		ticked := false
		err := w.do(func() error {
			ticked = true
			return w.tick()
		})
		if ticked && err != nil {
			w.offer.Interrupt(err)
		}
	})
}

// tick finishes the files that are old enough, and the periods that have been quiet for long enough.
func (w *lakeWriter) tick() error {
	now := time.Now()
	w.alarm = time.Time{}
	// Many partitions that fall due one after another are finished together.
	wake := func(at time.Time) { w.wake(now.Add(max(at.Sub(now), 100*time.Millisecond))) }
	var quiet map[*period]bool
	if w.offer.Lifetime != connector.Finite {
		quiet = w.periods.quiet(now, wake)
	}
	return w.finishWhere(func(p *partition) bool {
		if quiet[p.period] || w.sink.RollEvery == 0 {
			return quiet[p.period]
		}
		due := p.Began.Add(w.sink.RollEvery)
		if due.After(now) {
			wake(due)
		}
		return !due.After(now)
	})
}

func (w *lakeWriter) Prepare() error {
	return w.do(func() error {
		if w.prepared = true; w.givenUp {
			return nil
		}
		if err := w.finishWhere(func(*partition) bool { return true }); err != nil {
			return err
		}
		_, err := w.files.makeFolders(w.files.finished)
		w.files.stranded = err != nil && !w.allOrNothing()
		return err
	})
}

func (w *lakeWriter) Publish() (outcome string, err error) {
	err = w.do(func() error {
		if w.givenUp {
			return nil
		}
		if err := w.files.publish(len(w.files.finished)); err != nil {
			return err
		}
		files := fmt.Sprintf("%d files", w.files.published)
		if w.files.published == 1 {
			files = "1 file"
		}
		outcome = "written to " + files + " in " + outputName(w.files.template.Root)
		return nil
	})
	w.Abort(nil)
	return outcome, err
}

func (w *lakeWriter) Abort(error) { _ = w.do(func() error { return errFinished }) }
