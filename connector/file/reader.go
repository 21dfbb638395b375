package file

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file/internal/listing"
	"github.com/braid-fabric/braid/connector/file/internal/text"
	"github.com/braid-fabric/braid/internal/arrow/unify"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

var errClosed = errors.New("the reader was closed")

// A reader is an open Source. It reads its members in turn, and then any followed files.
type reader struct {
	*table
	ctx    context.Context
	cancel context.CancelCauseFunc
	// intake ends, by stop, when pipes and followed files are to take in no more.
	intake context.Context
	stop   context.CancelCauseFunc

	members, empty []*member
	follower       *follower
	live           bool
	digest         string
	// unsaved says that the understanding has changed since it was stored.
	unsaved bool

	done    int // The members that have been read.
	current *cursor
}

func openReader(ctx context.Context, s *settings) (*reader, error) {
	r := &reader{table: newTable(s)}
	r.ctx, r.cancel = context.WithCancelCause(ctx)
	r.intake, r.stop = context.WithCancelCause(r.ctx)
	if err := r.prepare(); err != nil {
		err = cmp.Or(context.Cause(r.ctx), err)
		_ = r.Close(err) // Only a commit can fail.
		return nil, err
	}
	return r, nil
}

func (r *reader) prepare() error {
	followed, err := r.list()
	if err != nil {
		return err
	}
	saved, err := r.load(r.ctx)
	if err != nil {
		return err
	}
	if len(followed) > 0 {
		if r.follower, err = newFollower(r.ctx, r.table, followed, saved); err != nil {
			return err
		}
	}
	r.text.Growing = r.follower != nil
	if r.live = r.follower != nil || slices.ContainsFunc(r.members, r.isPipe); r.live && r.Schema != nil {
		return r.restore(saved) // So a silent instrument does not hold up a restart.
	}
	if err := r.understand(); err != nil {
		return err
	}
	if r.live = r.live || slices.ContainsFunc(r.members, func(m *member) bool { return m.live }); r.live {
		r.digest = ""
		return r.store()
	}
	return nil
}

// list makes a member of each file that is read once, and returns the paths that are followed.
func (r *reader) list() (followed []string, _ error) {
	if r.fixed != nil {
		r.members = r.fixedMembers()
		return nil, nil
	}
	for i, path := range r.Paths {
		set, isSet := listing.Parse(path)
		m := &member{path: path}
		switch {
		case path == "-":
			r.members = append(r.members, m)
		case r.Follow && (isSet || !(r.isPipe(m) || slices.ContainsFunc(r.Paths[i:], func(later string) bool { return r.isPipe(&member{path: later}) }))):
			if _, err := listing.Stat(path); err != nil && !isSet && r.Schema == nil {
				return nil, m.fail(err)
			}
			followed = append(followed, path)
		case isSet:
			if err := r.expand(m, set); err != nil {
				return nil, err
			}
		default:
			r.members = append(r.members, m)
		}
	}
	return followed, nil
}

func (r *reader) expand(whole *member, set listing.Set) error {
	files, err := set.List()
	switch {
	case err != nil:
		return fmt.Errorf("%s: %w", whole.name(), err)
	case len(files) == 0 && set.IsFolder():
		return whole.fail(errors.New("the folder has no files"))
	case len(files) == 0:
		return whole.fail(errors.New("no file matches the pattern"))
	}
	var folder string
	var keys []listing.Key
	for _, file := range files {
		if parent := filepath.Dir(file.Path); parent != folder {
			folder, keys = parent, set.Keys(parent)
		}
		r.members = append(r.members, &member{path: file.Path, keys: keys, stamp: file.Stamp})
	}
	return nil
}

func foldersOf(members []*member) [][]listing.Key {
	folders := make([][]listing.Key, len(members))
	for i, m := range members {
		folders[i] = m.keys
	}
	return folders
}

// matching returns the members whose folders leave room for a row that a filter keeps.
func matching(members []*member, filter connector.Filter, fields []arrow.Field) (kept []*member) {
	if filter == nil || len(fields) == 0 {
		return members
	}
	for i, could := range couldMatch(filter, fields, foldersOf(members)) {
		if could {
			kept = append(kept, members[i])
		}
	}
	return kept
}

// understand settles the schema from all the files that may have a wanted row.
func (r *reader) understand() error {
	all := r.members
	for folders := r.folderFields(foldersOf(all)); ; folders = r.folders {
		r.members = all
		// With Union, a column may be only in the files that are left out.
		if r.Filter != nil && len(folders) > 0 && !r.Union && !r.live {
			if r.members = matching(all, r.Filter(arrow.NewSchema(folders, nil)), folders); len(r.members) == 0 {
				r.members = all[:1]
			}
		}
		leftOut := len(r.members) < len(all)
		r.begin(folders)
		if err := r.surveyAll(); err != nil {
			return err
		}
		// If the files have a column of a key's name, that key could not say which to leave out. Nor could one of the wrong type.
		if !leftOut || slices.EqualFunc(r.folders, folders, arrow.Field.Equal) {
			break
		}
		r.release()
	}
	for _, m := range r.members {
		if name, lacks := r.lacksFolder(m.keys); lacks {
			return m.fail(fmt.Errorf("%w: it is in no folder %s, as other files are; pass `union` to make that column null", unify.ErrIncompatible, suggest.Quote(name+"=…")))
		}
	}
	return nil
}

func (r *reader) surveyAll() error {
	var d *digest
	if r.Digest {
		d = newDigest(r.settings)
		defer func() { r.digest = d.String() }()
	}
	var kept, empty []*member
	for _, m := range r.members {
		in, err := r.open(r.ctx, r.intake, m)
		if err != nil {
			return m.fail(err)
		}
		// A single file stays open, which spares it a second reading of its footer.
		if err = r.survey(m, in, d); err == nil && (m.live || m.path == "-" || len(r.members) == 1) {
			m.held = in
		} else {
			in.close()
		}
		switch {
		case errors.Is(err, text.ErrEmpty):
			empty = append(empty, m)
		case err != nil:
			return m.fail(err)
		default:
			kept = append(kept, m)
		}
	}
	if len(empty) == 1 {
		r.Logger.Warn(empty[0].name() + " is empty")
	} else if len(empty) > 1 {
		r.Logger.Warn(fmt.Sprintf("%s and %d more files are empty", empty[0].name(), len(empty)-1))
	}
	r.members, r.empty = kept, empty
	if r.follower != nil {
		if err := r.follower.survey(r.intake); err != nil {
			return err
		}
	}
	if err := r.settle(); err != nil {
		return err
	}
	return r.unite()
}

// release closes the members that are held open.
func (r *reader) release() {
	for _, m := range r.members {
		if m.held != nil {
			m.held.close()
			m.held = nil
		}
	}
}

func (r *reader) Info() connector.Info {
	info := connector.Info{
		Name: (&member{path: r.Paths[0]}).name(), Schema: r.schema, Lifetime: connector.Live, Digest: r.digest,
		Select: r.selectColumns, KeepText: r.keepText, Skip: r.skip,
	}
	if len(r.Paths) > 1 {
		info.Name = fmt.Sprintf("%s and %d more", info.Name, len(r.Paths)-1)
	}
	if r.live {
		return info
	}
	info.Lifetime, info.Repeatable = connector.Finite, true
	if len(r.members) > 0 && (len(r.Paths) > 1 || r.members[0].path != r.Paths[0]) && !slices.Contains(r.Paths, "-") {
		info.Parts = r.parts
	}
	return info
}

func (r *reader) keepText(place int) {
	r.table.keepText(place)
	r.unsaved = r.live
}

func (r *reader) skip(filter connector.Filter) { r.filter = filter }

func (r *reader) parts() []connector.Part {
	r.release() // A part is opened within the memory that it is given.
	var parts []connector.Part
	for _, m := range matching(r.members, r.filter, r.folders) {
		parts = append(parts, connector.Part{Name: m.name(), Open: func(ctx context.Context, memory int64) (connector.Reader, error) {
			c, err := r.cursor(ctx, ctx, m, budget{memory, min(r.budget.batchBytes, batchBytes(memory/4))})
			if err != nil {
				return nil, err
			}
			return c, nil
		}})
	}
	return parts
}

func (r *reader) Next(ctx context.Context) (connector.Event, error) {
	if ctx.Err() != nil {
		r.stop(context.Cause(ctx))
	}
	defer context.AfterFunc(ctx, func() { r.stop(context.Cause(ctx)) })()
	event, err := r.next(ctx)
	if err != nil {
		err = cmp.Or(context.Cause(r.ctx), err)
	}
	return event, err
}

func (r *reader) next(ctx context.Context) (event connector.Event, err error) {
	if r.unsaved {
		if err := r.store(); err != nil {
			return event, err
		}
	}
	for ; r.done < len(r.members); r.done++ {
		if m := r.members[r.done]; r.current == nil {
			if !r.wants(m.keys) {
				continue
			}
			if r.current, err = r.cursor(r.ctx, r.intake, m, r.budget); err != nil {
				return event, err
			}
		}
		if event, err = r.current.Next(ctx); err != nil || event.Kind != connector.End {
			if len(r.members) > 1 {
				event.Position = 0 // That of one file is not the input's.
			}
			return event, err
		}
		r.current.input.close()
		r.current = nil
	}
	if r.follower != nil {
		return r.follower.next(r.intake)
	}
	return connector.Event{Kind: connector.End}, nil
}

// Close fails if a file has rows that were not read, since success tells the user that it may be deleted.
func (r *reader) Close(failure error) error {
	r.cancel(errClosed)
	if r.follower != nil {
		r.follower.close()
	}
	for _, m := range slices.Concat(r.members, r.empty) {
		if failure == nil && !r.live {
			if err := m.checkUnchanged(); err != nil {
				return err
			}
		}
	}
	return nil
}
