package chaos

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
)

// errOtherCause marks a failure that is safe, but not the one that was due.
var errOtherCause = errors.New("failed for another cause")

// judge checks the guarantees, and reports whether every output was written.
func (r *run) judge() (completed bool, err error) {
	want, err := expect(r.plan, r.inputs)
	if err != nil {
		return false, err
	}
	completed = true
	for i, sink := range r.sinks {
		text, err := os.ReadFile(r.path(sink.name))
		switch {
		case errors.Is(err, fs.ErrNotExist) && sink.code() != 0:
			completed, err = false, nil
		case err == nil:
			err = compare(r.plan.operator, text, want[i])
		}
		if err != nil {
			return false, fmt.Errorf("the output of %s is wrong: %w", sink.name, err)
		}
	}
	for _, p := range r.all {
		switch verdict := r.judgeExit(p, completed); {
		case errors.Is(verdict, errOtherCause):
			err = fmt.Errorf("%s %w", p.name, verdict)
		case verdict != nil:
			return false, fmt.Errorf("%s %w", p.name, verdict)
		}
	}
	return completed, err
}

func (r *run) judgeExit(p *process, completed bool) error {
	// A successor with other rows or another name has sent nothing that was kept.
	impostor := strings.HasPrefix(p.name, r.culprit) && slices.Contains(r.sources, p) &&
		(slices.Contains(r.struck, changeInput) || slices.Contains(r.struck, renameSource))
	switch {
	case p.code() == 0 && p.args[0] == "send" && (!completed || impostor):
		return errors.New("succeeded, but its rows are not all in the output")
	case p.code() == 0 || p.killed:
		return nil
	case p.code() != 1:
		return errors.New("crashed")
	case r.lateRestart:
		return nil
	case r.culprit == "":
		return fmt.Errorf("%w than a fatal fault", errOtherCause)
	case slices.Contains(r.sinks, p) && strings.HasPrefix(r.culprit, "site") && !strings.Contains(lastLine(p), r.culprit):
		return fmt.Errorf("%w than %s", errOtherCause, r.culprit)
	}
	return nil
}

func lastLine(p *process) string {
	text := strings.TrimSpace(p.stderr.String())
	return text[strings.LastIndexByte(text, '\n')+1:]
}
