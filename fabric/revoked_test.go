package fabric

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
)

func writeFile(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func emptyFile(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "revoked")
	writeFile(t, path, "")
	return path
}

func TestTheListOfRevokedNamesFailsSafe(t *testing.T) {
	const missing, folder = "(missing)", "(a folder)"
	// Each verdict is for north, north2 and south: in, out, or told to wait.
	steps := []struct{ text, atOnce, settled, warning string }{
		{"\ufeff# stolen\r\n  north # on Monday\r\n\n", "out in in", "out in in", "are revoked"},
		{"", "wait in in", "in in in", "no longer revoked"},
		{"south\nnorth", "wait in out", "out in out", "are revoked"},
		{"south\nnorth2\n", "wait out out", "in out out", "no longer revoked"},
		{"sou", "in wait wait", "in wait wait", "cut short"},
		{"south\n", "in wait out", "in in out", "no longer revoked"},
		{missing, "in in out", "wait wait out", "cannot be read"},
		{"", "wait wait wait", "in in in", "can be read again"},
		{"n\x00o\x00r\x00t\x00h\x00\n\x00", "in in in", "wait wait wait", "cannot be read"},
		{"north\n", "out wait wait", "out in in", "can be read again"},
		{strings.Repeat("\n", maxRevokedFile+1), "out in in", "out wait wait", "cannot be read"},
		{folder, "out wait wait", "out wait wait", ""},
	}
	synctest.Test(t, func(t *testing.T) {
		path := emptyFile(t)
		core, logs := observer.New(zap.WarnLevel)
		r, err := openRevocations(path, zap.New(core))
		if err != nil {
			t.Fatal(err)
		}
		verdicts := func() string {
			r.look()
			var words []string
			for _, name := range []string{"north", "north2", "south"} {
				switch err := r.admit(Rights{Name: name}); {
				case err == nil:
					words = append(words, "in")
				case errors.Is(err, ErrRevoked):
					words = append(words, "out")
				default:
					words = append(words, "wait")
				}
			}
			return strings.Join(words, " ")
		}
		for i, step := range steps {
			if _ = os.Remove(path); step.text == folder {
				_ = os.Mkdir(path, 0o700)
			} else if step.text != missing {
				writeFile(t, path, step.text)
			}
			atOnce := verdicts()
			time.Sleep(revokedSettle - time.Millisecond)
			later := verdicts()
			time.Sleep(time.Millisecond)
			if settled := verdicts(); atOnce != step.atOnce || later != atOnce || settled != step.settled {
				t.Errorf("step %d gives %q, then %q, and then %q", i, atOnce, later, settled)
			}
			if step.warning != "" && logs.FilterMessageSnippet(step.warning).Len() == 0 {
				t.Errorf("step %d warns %v", i, logs.All())
			}
			logs.TakeAll()
		}
	})
}

func TestRevocationEndsAnOpenStreamAtBothEnds(t *testing.T) {
	c := newCluster(t)
	path := emptyFile(t)
	// With no timeout, only the revocation can end either side.
	sink := c.open(Config{Revoked: path, Timeout: -1})
	station := c.dialler(Config{Keys: c.restricted(northSends), Timeout: -1, Streams: 2}, sink)
	sent := c.publish(station, c.live(makeRows("north", 1000)))
	subscription := c.subscribe(sink)
	_, err := readRows(subscription, 1000)
	c.must(err)

	writeFile(t, path, "north\n")
	c.fails(sent(), ErrRevoked, "the key of north has been revoked")
	c.fails(sent(), ErrRefused)
	_, err = readRows(subscription, -1)
	c.fails(err, ErrRevoked, "north")
	c.fails(c.publish(station, c.file(nil))(), ErrRevoked)
}

func TestRevocationEndsAReadersStream(t *testing.T) {
	c := newCluster(t)
	path := emptyFile(t)
	server := c.open(Config{Revoked: path})
	withdraw, err := server.serve("x")
	c.must(err)
	defer withdraw()
	c.publish(server, c.live(makeRows("server", 1000)))
	subscription := c.subscribe(c.dialler(Config{Keys: c.restricted(aliceReads), Timeout: -1}, server))
	_, err = readRows(subscription, 1000)
	c.must(err)

	writeFile(t, path, "alice\n")
	_, err = readRows(subscription, -1)
	c.fails(err, ErrRevoked, "the key of alice has been revoked")
}

func TestANameThatHasJustBeenListedSendsNothing(t *testing.T) {
	c := newCluster(t)
	path := emptyFile(t)
	sink := c.open(Config{Revoked: path})
	conn, err := bare(sink, c.restricted(northSends))(c.ctx)
	c.must(err)
	defer hangUp(conn)
	writeFile(t, path, "north\n")
	if r, err := (callRequest{Name: "north", Stream: "x"}).ask(c.ctx, conn); err == nil {
		t.Errorf("it was told %+v", r)
	}
}

func TestAStationWaitsWhileTheListIsLostAndThenGoesOn(t *testing.T) {
	c := newCluster(t)
	path, rows := emptyFile(t), makeRows("north", 2000)
	sink, feed := c.open(Config{Revoked: path}), c.live(rows[:1000])
	sent := c.publish(c.dialler(Config{Keys: c.restricted(northSends)}, sink), feed)
	subscription := c.subscribe(sink)
	got, err := readRows(subscription, 1000)
	c.must(err)

	c.must(os.Remove(path))
	c.until("the station is cut off", func() bool { return sink.Status().Incoming[0].State == Reconnecting })
	feed.records <- recordOf(rows[1000:])
	feed.end()
	writeFile(t, path, "")
	rest, err := readRows(subscription, -1)
	c.must(err)
	c.must(subscription.Commit(c.ctx))
	c.must(sent())
	c.same(append(got, rest...), rows)
}

func TestTheClusterKeyCannotBeRevokedAndTheSinkSaysSo(t *testing.T) {
	c := newCluster(t)
	path := emptyFile(t)
	writeFile(t, path, "north\n")
	core, logs := observer.New(zap.WarnLevel)
	sink := c.open(Config{Revoked: path, Logger: zap.New(core)})
	sent := c.publish(c.node("north"), c.file(makeRows("north", 10)))
	c.must(c.collect(sink, new([]row))())
	c.must(sent())
	if logs.FilterMessageSnippet("because it has the cluster key").Len() != 1 {
		t.Errorf("the sink warns %v", logs.All())
	}
}
