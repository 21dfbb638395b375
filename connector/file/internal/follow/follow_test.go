package follow

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/braid-fabric/braid/connector/file/internal/listing"
	"github.com/braid-fabric/braid/internal/disk"
)

var errCaughtUp = errors.New("caught up")

func gunzip(source io.Reader) (*bufio.Reader, bool, error) {
	raw := bufio.NewReader(source)
	if magic, _ := raw.Peek(2); string(magic) != "\x1f\x8b" {
		return raw, false, nil
	}
	inner, err := gzip.NewReader(raw)
	return bufio.NewReader(inner), true, err
}

// A site is a folder of logs with a reader of their lines, in virtual time.
type site struct {
	*testing.T
	paths   []string
	state   string
	tracker *Tracker
	logs    *observer.ObservedLogs
	saved   []byte
	lines   []string
	clock   time.Time
	// meanwhile, if it is not nil, is called before each of the reader's calls that go by a name.
	meanwhile func()
}

func onSite(t *testing.T, name string, test func(s *site)) {
	t.Run(name, func(t *testing.T) {
		t.Chdir(t.TempDir())
		state := t.TempDir()
		synctest.Test(t, func(t *testing.T) { test(&site{T: t, state: state}) })
	})
}

func (s *site) check(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

// follow starts a reader. If there was one, it is killed, and the new one goes on from its last bookmark.
func (s *site) follow(paths ...string) {
	if s.tracker != nil {
		s.tracker.Close()
	}
	if paths != nil {
		s.paths = paths
	}
	core, logs := observer.New(zap.WarnLevel)
	s.tracker, s.logs = New(Options{Paths: s.paths, Unpack: gunzip, Logger: zap.New(core)}), logs
	if real := s.tracker.names; s.meanwhile != nil {
		s.tracker.names = names{
			func(path string) (listing.Stamp, error) { s.meanwhile(); return real.stat(path) },
			func(path string) ([]fs.DirEntry, error) { s.meanwhile(); return real.readDir(path) },
			func(path string) (*os.File, error) { s.meanwhile(); return real.open(path) },
		}
	}
	s.Cleanup(s.tracker.Close)
	s.check(s.tracker.Resume(Store{Disk: disk.OS{}, Dir: s.state, Durable: func() []byte { return s.saved }}, s.saved))
}

// poll reads what is there.
func (s *site) poll() {
	s.Helper()
	for {
		burst, err := s.tracker.Next()
		if s.check(err); burst == nil {
			return
		}
		progress, _ := burst.Progress()
		reader, err := burst.Text(errCaughtUp)
		s.check(err)
		text, err := io.ReadAll(reader)
		if errors.Is(err, errCaughtUp) {
			text, err = text[:bytes.LastIndexByte(text, '\n')+1], nil
		}
		if s.check(err); len(text) > 0 {
			s.lines = append(s.lines, strings.Fields(strings.ReplaceAll(string(text), "\x00", ""))...)
			s.check(burst.Advance(Progress{Offset: progress.Offset + int64(len(text)), Layout: "lines"}))
			s.saved, err = s.tracker.Bookmark()
			s.check(err)
		}
		burst.End(true)
	}
}

func (s *site) run(d time.Duration) {
	s.Helper()
	for end := time.Now().Add(d); time.Now().Before(end); s.poll() {
		s.check(s.tracker.Wait(s.Context()))
	}
}

// gets checks the lines that come in the next seconds, and the warnings.
func (s *site) gets(lines string, warnings ...string) {
	s.Helper()
	s.run(5 * time.Second)
	if got := strings.Join(s.lines, " "); got != lines {
		s.Fatalf("got %q, want %q", got, lines)
	}
	logs := s.logs.TakeAll()
	for i := range max(len(logs), len(warnings)) {
		if len(logs) != len(warnings) || !strings.Contains(logs[i].Message, warnings[i]) {
			s.Fatalf("got the warnings %v, want %q", logs, warnings)
		}
	}
	s.lines = nil
}

// stamp gives a file a later time than any before, which the kernel's coarse clock would not.
func (s *site) stamp(path string) {
	if s.clock = s.clock.Add(time.Millisecond); s.clock.Before(time.Now()) {
		s.clock = time.Now()
	}
	s.check(os.Chtimes(path, s.clock, s.clock))
}

func (s *site) write(path string, flag int, at int64, text string) {
	s.check(os.MkdirAll(filepath.Dir(path), 0o700))
	file, err := os.OpenFile(path, flag|os.O_CREATE|os.O_WRONLY, 0o600)
	s.check(err)
	_, err = file.Seek(at, io.SeekStart)
	s.check(err)
	_, err = file.WriteString(strings.ReplaceAll(text, " ", "\n"))
	s.check(errors.Join(err, file.Close()))
	s.stamp(path)
}

func (s *site) put(path, text string) { s.write(path, os.O_TRUNC, 0, text) }
func (s *site) add(path, text string) { s.write(path, os.O_APPEND, 0, text) }
func (s *site) move(from, to string)  { s.check(os.Rename(from, to)) }
func (s *site) remove(path string)    { s.check(os.Remove(path)) }

func (s *site) load(path string) []byte {
	data, err := os.ReadFile(path)
	s.check(err)
	return data
}

func (s *site) copy(from, to string) { s.put(to, string(s.load(from))) }

func (s *site) compress(path string) {
	var packed bytes.Buffer
	writer := gzip.NewWriter(&packed)
	_, err := writer.Write(s.load(path))
	s.check(errors.Join(err, writer.Close(), os.WriteFile(path+".gz", packed.Bytes(), 0o600)))
	info, err := os.Stat(path)
	s.check(err)
	s.check(os.Chtimes(path+".gz", info.ModTime(), info.ModTime()))
}

// Each change comes after the lines 1 and 2 were read, whether the reader is held up or down, and whatever names it follows.
func TestEachLineComesOnce(t *testing.T) {
	for name, c := range map[string]struct {
		change func(s *site)
		want   string
	}{
		"grown": {func(s *site) { s.add("log.csv", "3 4") }, "3"},
		"renamed": {func(s *site) {
			s.add("log.csv", "3 ")
			s.move("log.csv", "log.csv.1")
			s.put("log.csv", "4 ")
		}, "3 4"},
		"renamed, and the new file starts alike": {func(s *site) {
			s.move("log.csv", "log.csv.1")
			s.put("log.csv", "1 2 3 ")
		}, "1 2 3"},
		"renamed three times": {func(s *site) {
			s.add("log.csv", "3 ")
			s.move("log.csv", "log.csv.3")
			s.put("log.csv.2", "4 ")
			s.put("log.csv.1", "5 ")
			s.put("log.csv", "6 ")
		}, "3 4 5 6"},
		"renamed by date": {func(s *site) {
			s.add("log.csv", "3 ")
			s.move("log.csv", "log-2024-03-04.csv")
			s.put("log-2024-03-05.csv", "4 ")
			s.put("log.csv", "5 ")
		}, "3 4 5"},
		"renamed and compressed": {func(s *site) {
			s.add("log.csv", "3 ")
			s.move("log.csv", "log.csv.1")
			s.put("log.csv", "4 ")
			s.compress("log.csv.1")
			s.remove("log.csv.1")
		}, "3 4"},
		"copied and truncated": {func(s *site) {
			s.add("log.csv", "3 ")
			s.copy("log.csv", "log.csv.1")
			s.put("log.csv", "4 5 6 7 ")
		}, "3 4 5 6 7"},
		"copied and truncated under a writer that keeps its place": {func(s *site) {
			s.copy("log.csv", "log.csv.1")
			s.write("log.csv", os.O_TRUNC, 4, "3 ")
		}, "3"},
		"read further between the copy and the truncation": {func(s *site) {
			s.put("log.csv.1", "1 ")
			s.put("log.csv", "3 ")
		}, "3"},
		"replaced by a longer copy": {func(s *site) {
			s.put(".next", "1 2 3 ")
			s.move(".next", "log.csv")
		}, "3"},
		"copied for a backup": {func(s *site) {
			s.copy("log.csv", "log.csv.20240304")
			s.add("log.csv", "3 ")
		}, "3"},
	} {
		for _, path := range []string{"log.csv", "log*", "."} {
			for _, down := range []bool{false, true} {
				onSite(t, fmt.Sprint(name, " ", path, " ", down), func(s *site) {
					s.put("log.csv", "1 ")
					s.follow(path)
					s.gets("1")
					s.add("log.csv", "2 ")
					s.gets("2")
					if c.change(s); down {
						s.follow()
					}
					s.gets(c.want)
					s.follow()
					s.gets("")
				})
			}
		}
	}
}

func TestFollowing(t *testing.T) {
	begun := func(name, path string, test func(s *site)) {
		onSite(t, name, func(s *site) {
			s.put("log.csv", "1 2 ")
			s.follow(path)
			s.gets("1 2")
			test(s)
		})
	}
	begun("the old file is still written", "log.csv", func(s *site) {
		s.move("log.csv", "yesterday")
		s.put("log.csv", "")
		s.gets("")
		s.add("yesterday", "3 ")
		s.add("log.csv", "4 ")
		s.gets("3 4")
	})
	begun("a removed file is read to its end", "log.csv", func(s *site) {
		s.add("log.csv", "3 ")
		s.remove("log.csv")
		s.gets("3")
	})
	begun("rewritten in place, slowly", "log.csv", func(s *site) {
		for _, text := range []string{"", "1", "1 ", "1 2 3 "} {
			s.put("log.csv", text)
			s.run(300 * time.Millisecond)
		}
		s.gets("3")
	})
	begun("truncated with no copy", "log.csv", func(s *site) {
		s.put("log.csv", "1 ")
		s.gets("1", "log.csv was truncated or rewritten, and no copy of it was found")
	})
	begun("replaced while the reader was down", "log.csv", func(s *site) {
		s.add("log.csv", "3 4")
		s.gets("3")
		s.put(".next", "5 ")
		s.move(".next", "log.csv")
		s.follow()
		s.gets("5", "log.csv was removed or replaced before its last 1 bytes were read")
	})
	begun("a copy of any name waits for the truncation", ".", func(s *site) {
		s.copy("log.csv", "old.csv")
		s.run(300 * time.Millisecond)
		s.put("log.csv", "3 ")
		s.gets("3")
	})
	begun("another file may have the same rows", ".", func(s *site) {
		s.put("other.csv", "1 2 ")
		s.gets("1 2")
		s.remove("other.csv")
		s.put("third.csv", "1 2 ")
		s.follow()
		s.gets("1 2")
	})
	begun("neighbours are not rotations", "log.csv", func(s *site) {
		s.put("log-2.csv", "a ")
		s.put("out", "1 2 b ")
		s.put("log.csv", "3 ")
		s.gets("3", "was truncated")
	})
	begun("moved to a folder below", "log.csv", func(s *site) {
		s.add("log.csv", "3 ")
		s.put("old/log.csv.1", "4 ")
		s.move("log.csv", "old/log.csv.2")
		s.check(os.Chtimes("old/log.csv.2", time.Now(), time.Now()))
		s.follow()
		s.gets("3 4")
	})
	begun("an unfinished line waits for its end or for a later file", ".", func(s *site) {
		s.add("log.csv", "3")
		s.gets("")
		s.add("log.csv", "0 4")
		s.put("next.csv", "5 ")
		s.gets("30 4 5", "log.csv has no line end")
	})
	onSite(t, "earlier rotations are not read, unless they are named", func(s *site) {
		s.put("log.csv.2", "1 ")
		s.put("log.csv.1", "2 ")
		s.put("log.csv", "3 ")
		s.follow("log.csv*")
		s.gets("1 2 3")
		s.saved = nil
		s.follow("log.csv")
		s.gets("3")
		s.move("log.csv", "log.csv.0")
		s.put("log.csv", "4 ")
		s.gets("4")
	})
	onSite(t, "rows are written over zeros", func(s *site) {
		s.put("log", "1 ")
		s.check(os.Truncate("log", 1<<20))
		s.follow("log")
		s.gets("1")
		info, err := os.Stat("log")
		s.check(err)
		s.write("log", 0, 2, "2 3")
		s.check(os.Chtimes("log", info.ModTime(), info.ModTime())) // As when it is mapped into memory.
		s.gets("2")
		s.write("log", 0, 5, "0 ")
		s.follow()
		s.gets("30")
		s.add("log", "4 ")
		s.gets("4")
	})
}

func TestRandomRotationsAndRestarts(t *testing.T) {
	for seed := range uint64(18) {
		onSite(t, strconv.FormatUint(seed, 10), func(s *site) {
			random := rand.New(rand.NewPCG(seed, 1))
			var want []string
			add := func() {
				want = append(want, "row"+strconv.Itoa(len(want)))
				s.add("log.csv", want[len(want)-1]+" ")
			}
			// A reader may look, or be restarted, between any two steps.
			down := false
			between := func() {
				switch n := random.IntN(8); {
				case n == 0:
					down = true
				case n < 4 && down:
					s.follow()
					down = false
				case n < 4:
					s.run(time.Duration(random.IntN(200)) * time.Millisecond)
				}
			}
			add()
			s.follow([]string{"log.csv", "log.csv*", "*.csv"}[seed%3])
			s.poll()
			for rotations := 0; rotations < 8; between() {
				if add(); random.IntN(3) > 0 {
					continue
				}
				for n := rotations; n > 0; n-- {
					for _, extension := range []string{"", ".gz"} {
						_ = os.Rename(fmt.Sprint("log.csv.", n, extension), fmt.Sprint("log.csv.", n+1, extension)) // One of the two is there.
					}
					between()
				}
				if rotations++; random.IntN(2) == 0 {
					s.move("log.csv", "log.csv.1")
				} else {
					s.copy("log.csv", "log.csv.1")
					between()
					s.put("log.csv", "")
				}
				if between(); random.IntN(3) == 0 {
					s.compress("log.csv.1")
					between()
					s.remove("log.csv.1")
				}
			}
			s.follow()
			s.gets(strings.Join(want, " "))
		})
	}
}

func TestStateStaysSmall(t *testing.T) {
	onSite(t, "files come and go", func(s *site) {
		s.follow("in")
		s.check(os.Mkdir("in", 0o700))
		s.follow()
		for wave := range 6 {
			var want []string
			for i := range 200 {
				want = append(want, fmt.Sprint(wave, "-", i))
				s.put(fmt.Sprint("in/", want[i]), want[i]+" ")
				_ = os.Remove(fmt.Sprint("in/", wave-1, "-", i)) // There is none before the first wave.
			}
			s.gets(strings.Join(want, " "))
			ledgers, err := os.ReadDir(s.state)
			if s.check(err); len(s.saved) > 8<<10 || len(ledgers) > 2 || len(s.tracker.open) > mostOpen || len(s.tracker.trails) > 200+mostOpen {
				s.Fatalf("a bookmark of %d bytes, %d ledgers, %d open files and %d trails", len(s.saved), len(ledgers), len(s.tracker.open), len(s.tracker.trails))
			}
		}
		s.follow()
		s.gets("")
	})
}

func TestBadStateIsRefused(t *testing.T) {
	onSite(t, "", func(s *site) {
		s.put("log", "1 ")
		s.follow("log")
		s.gets("1")
		s.write(filepath.Join(s.state, "ledger-1"), 0, 3, "x")
		for saved, want := range map[string]string{string(s.saved): "ledger-1 is damaged", `{"version":2}`: "later release", "x": "damaged"} {
			err := New(Options{Paths: s.paths}).Resume(Store{Disk: disk.OS{}, Dir: s.state}, []byte(saved))
			if err == nil || !strings.Contains(err.Error(), want) {
				s.Errorf("got %v, want %s", err, want)
			}
		}
		s.load(filepath.Join(s.state, "ledger-1"))
	})
}

// A scan that lists the folder in the middle of a rotation may find an old file under neither of its names.
func TestARotatedFileThatAScanMissesIsNotReadAgain(t *testing.T) {
	for name, unseen := range map[string]time.Duration{"for one scan": 0, "for long": time.Minute} {
		onSite(t, name, func(s *site) {
			s.put("log.csv", "1 2 ")
			s.follow("log.csv")
			s.gets("1 2")
			s.move("log.csv", "log.csv.1")
			s.put("log.csv", "3 ")
			s.run(2 * linger) // The old file is closed.
			s.gets("3")

			hidden := filepath.Join(s.TempDir(), "log.csv.1")
			s.move("log.csv.1", hidden)
			s.tracker.rescan()
			s.poll()
			s.run(unseen)
			s.move(hidden, "log.csv.2")
			s.gets("")
			s.move("log.csv", "log.csv.1")
			s.put("log.csv", "4 ")
			s.gets("4")
		})
	}
}

func TestALogOfAPatternThatComesAndRotatesWhileTheReaderIsDown(t *testing.T) {
	onSite(t, "", func(s *site) {
		s.put("a.csv", "1 ")
		s.follow("*.csv")
		s.gets("1")
		s.put("b.csv.1", "2 ")
		s.put("b.csv", "3 ")
		s.follow()
		s.gets("2 3")
	})
}

func TestFilesComeInOrderWhileRotationsOvertakeTheScans(t *testing.T) {
	t.Chdir(t.TempDir())
	s := &site{T: t, state: t.TempDir()}
	const files = 60
	var want []string
	for n := range files {
		want = append(want, strconv.Itoa(n))
	}
	s.put("log.csv", "0 ")
	s.follow("log.csv")
	s.poll()
	rotated := make(chan struct{})
	go func() {
		defer close(rotated)
		for n := 1; n < files; n++ {
			for age := n - 1; age > 0; age-- {
				s.move(fmt.Sprint("log.csv.", age), fmt.Sprint("log.csv.", age+1))
			}
			s.move("log.csv", "log.csv.1")
			s.put(".next", want[n]+" ")
			s.move(".next", "log.csv")
		}
	}()
	for done := false; !done; s.poll() {
		select {
		case <-rotated:
			done = true
		default:
		}
		s.tracker.rescan()
	}
	for end := time.Now().Add(5 * time.Second); len(s.lines) < files && time.Now().Before(end); s.poll() {
		s.check(s.tracker.Wait(s.Context()))
	}
	if !slices.Equal(s.lines, want) {
		t.Errorf("got %v", s.lines)
	}
}

// A new log that has only its header looks like the start of a copy, and so is held back for a moment.
func TestLaterFilesWaitForOneThatIsHeldBack(t *testing.T) {
	onSite(t, "log", func(s *site) {
		s.put("log.csv", "n 1 ")
		s.follow("log.csv")
		s.gets("n 1")
		s.move("log.csv", "log.csv.1")
		s.put("log.csv", "n ")
		s.run(grace / 2)
		s.add("log.csv", "2 ")
		s.move("log.csv.1", "log.csv.2")
		s.move("log.csv", "log.csv.1")
		s.put("log.csv", "n 3 ")
		s.gets("n 2 n 3")
	})
}
