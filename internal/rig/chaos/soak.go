package chaos

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/big"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

const (
	soakPeriod  = time.Millisecond // Between the rows of an instrument.
	visitorRows = 200
	// soakPatience is how long the last rows may take.
	soakPatience = 2 * time.Minute
)

// StateSize ends the name of the figure for a whole state folder, which fills and empties with each checkpoint and each file.
const StateSize = "state, KiB"

// A SoakReport is what a soak has checked and measured.
type SoakReport struct {
	Rows, LateRows     int64
	Restarts, Visitors int
	// Samples has a value every second for each figure.
	Samples map[string][]float64
}

type soak struct {
	*plant
	SoakReport
	began  time.Time
	random *rand.Rand
	// given has the number of rows of each source, and seen for each sink and source the rows that have come.
	given []int64
	seen  [2][]*big.Int
	last  [2]int64 // The time of each sink's last row.
	sinks [2]*member
	// The steady members are never restarted, since that would hide a leak.
	steady, restarted, visitors []*member
}

// Soak runs an endless merge of @readings:any with state. It has two sinks, two piped sources and two that follow
// rotating logs, and one of each pair is killed or stopped again and again. Other sources come, send a file
// and go for good. Both sinks must write each row once, in order or as a late row. It needs Linux's /proc.
func Soak(ctx context.Context, braid string, duration time.Duration) (SoakReport, error) {
	ctx, cancel := context.WithTimeout(ctx, duration+soakPatience)
	defer cancel()
	plant, err := newPlant(braid)
	if err != nil {
		return SoakReport{}, err
	}
	s := &soak{plant: plant, began: time.Now(), random: rand.New(rand.NewPCG(1, 2)), SoakReport: SoakReport{Samples: map[string][]float64{}}}
	logError := make(chan error, 2)
	err = s.launch(ctx, duration, logError)
	for tick := 1; err == nil && (time.Since(s.began) < duration || s.missing() > 0); tick++ {
		if !wait(ctx, time.Second) {
			err = fmt.Errorf("%d rows never came: %w", s.missing(), ctx.Err())
		} else if len(logError) > 0 {
			err = <-logError
		} else if err = s.check(ctx); err == nil && time.Since(s.began) < duration {
			s.sample()
			err = s.disturb(ctx, tick)
		}
	}
	return s.SoakReport, s.close(err)
}

func soakValue(source int, row int64) int64 { return (row*2654435761 + int64(source)) % 1_000_003 }

func (s *soak) newInstrument(rows int64) instrument {
	source, offset := len(s.given), time.Since(s.began).Milliseconds()
	s.given = append(s.given, rows)
	for i := range s.seen {
		s.seen[i] = append(s.seen[i], new(big.Int))
	}
	return instrument{"time,source,row,value", func(row int64) string {
		return fmt.Sprintf("%d,%d,%d,%d", offset+row, source, row, soakValue(source, row))
	}, rows, time.Now(), soakPeriod}
}

func (s *soak) addSource(name string, args ...string) *member {
	return s.add(name, slices.Concat([]string{"send"}, args, []string{"--as", "readings", "--sinks", "2"})...)
}

func (s *soak) launch(ctx context.Context, duration time.Duration, logError chan<- error) (err error) {
	for i, group := range []*[]*member{&s.steady, &s.restarted} {
		name := sinkName(i)
		s.sinks[i], err = s.addListener(name, "merge", "@readings:any", "--on", "time", "--idle-timeout", "2s", "--checkpoint-every", "1s",
			"-o", name+"/out.parquet", "--late-output", name+"/late.csv", "--roll-every", "10s", "--memory", "64MiB")
		if err != nil {
			return err
		}
		piped, log := s.addSource(fmt.Sprint("pipe-", i), "-"), fmt.Sprint("log-", i, ".csv")
		piped.piped = new(s.newInstrument(int64(duration / soakPeriod)))
		following, in := s.addSource(fmt.Sprint("log-", i), log, "--follow"), s.newInstrument(int64(duration/soakPeriod))
		if err := os.WriteFile(s.path(log), nil, 0o600); err != nil {
			return err
		}
		go func() {
			if err := in.log(ctx, s.path(log), int64(15*time.Second/soakPeriod), func() bool { return s.hasSaved(following) }); err != nil {
				logError <- err
			}
		}()
		*group = []*member{s.sinks[i], piped, following}
	}
	for _, m := range s.members {
		err = errors.Join(err, s.start(ctx, m))
	}
	return err
}

func (s *soak) disturb(ctx context.Context, tick int) error {
	switch {
	case tick%60 == 0:
		s.links[s.random.IntN(len(s.links))].Rebind()
	case tick%7 == 0:
		s.Restarts++
		return s.restart(ctx, pick(s.random, syscall.SIGKILL, syscall.SIGKILL, syscall.SIGTERM), pick(s.random, 0, 0, 3*time.Second), pick(s.random, s.restarted...))
	case tick%3 == 0:
		s.Visitors++
		name, in := fmt.Sprint("visitor-", s.Visitors), s.newInstrument(visitorRows)
		text := in.header + "\n"
		for row := range in.rows {
			text += in.line(row) + "\n"
		}
		visitor := s.addSource(name, name+".csv")
		s.visitors = append(s.visitors, visitor)
		return errors.Join(os.WriteFile(s.path(name+".csv"), []byte(text), 0o600), s.start(ctx, visitor))
	}
	return nil
}

// check looks for failed processes, and takes the published rows.
func (s *soak) check(ctx context.Context) error {
	if _, err := s.running(); err != nil {
		return err
	}
	s.visitors = slices.DeleteFunc(s.visitors, func(m *member) bool { return m.process.ended() })
	for i, sink := range s.sinks {
		for _, prefix := range []string{"out", "late"} {
			lines, err := s.take(ctx, sink, prefix)
			for _, line := range lines {
				if err == nil {
					err = s.checkRow(i, line, prefix == "late")
				}
			}
			if err != nil {
				return fmt.Errorf("%s: %w", sink.name, err)
			}
		}
	}
	return nil
}

func (s *soak) checkRow(sink int, line string, isLate bool) error {
	var time, row, value int64
	var source int
	switch _, err := fmt.Sscanf(line, "%d,%d,%d,%d", &time, &source, &row, &value); {
	case err != nil || source < 0 || source >= len(s.given) || row < 0 || row >= s.given[source] || value != soakValue(source, row):
		return fmt.Errorf("no source gave the row %s", line)
	case s.seen[sink][source].Bit(int(row)) == 1:
		return fmt.Errorf("the row %s came twice", line)
	case isLate:
		s.LateRows++
	case time < s.last[sink]:
		return fmt.Errorf("the row %s came after the time %d", line, s.last[sink])
	default:
		s.last[sink] = time
	}
	s.seen[sink][source].SetBit(s.seen[sink][source], int(row), 1)
	s.Rows++
	return nil
}

// missing counts the rows that have not come, and the visitors that have not left.
func (s *soak) missing() int64 {
	missing := int64(len(s.visitors)) - s.Rows
	for _, rows := range s.given {
		missing += rows * int64(len(s.sinks))
	}
	return missing
}

func (s *soak) sample() {
	add := func(m *member, figure string, value float64) {
		s.Samples[m.name+": "+figure] = append(s.Samples[m.name+": "+figure], value)
	}
	for _, m := range s.steady {
		if m.process.ended() { // A pipe ends with the soak.
			continue
		}
		folder := fmt.Sprint("/proc/", m.process.cmd.Process.Pid)
		status, err := os.ReadFile(folder + "/status")
		open, listErr := os.ReadDir(folder + "/fd")
		_, figure, _ := strings.Cut(string(status), "RssAnon:")
		var kib float64
		if _, scanErr := fmt.Sscan(figure, &kib); errors.Join(err, listErr, scanErr) != nil {
			continue // It has just ended. With too few samples the soak fails.
		}
		add(m, "memory, MiB", kib/1024)
		add(m, "descriptors", float64(len(open)))
	}
	for _, m := range slices.Concat(s.steady, s.restarted) {
		var size int64
		_ = filepath.WalkDir(s.path(m.name+".state"), func(_ string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() {
				if info, err := entry.Info(); err == nil { // Files come and go meanwhile.
					size += info.Size()
				}
			}
			return nil
		})
		add(m, StateSize, float64(size)/1024)
		if info, err := os.Stat(s.path(m.name + ".state/manifest")); err == nil {
			add(m, "manifest, KiB", float64(info.Size())/1024)
		}
	}
}
