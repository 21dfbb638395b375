package file

import (
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector"
	"go.uber.org/zap"
)

var saveFollowed = flag.String("save-followed", "", "save the state of followed logs in this new `folder` of testdata, for a new version of its format")

// followedSchema is what the job has kept of the logs in testdata.
var followedSchema = arrow.NewSchema([]arrow.Field{
	{Name: "time", Type: &arrow.TimestampType{Unit: arrow.Microsecond, TimeZone: "UTC"}, Nullable: true},
	{Name: "level", Type: arrow.PrimitiveTypes.Float64, Nullable: true},
	{Name: "site", Type: arrow.BinaryTypes.String, Nullable: true},
}, nil)

func followLogs(t *testing.T, request connector.Request, test func(j *followJob)) {
	synctest.Test(t, func(t *testing.T) {
		j := &followJob{T: t, source: Source{Follow: true, TimeZone: "Europe/Berlin"}, request: request}
		j.start("logs")
		test(j)
	})
}

func TestSaveFollowedLogs(t *testing.T) {
	if *saveFollowed == "" {
		t.Skip("it only makes test data, with -save-followed")
	}
	folder := filepath.Join("testdata", *saveFollowed)
	check(t, os.MkdirAll("testdata", 0o750))
	check(t, os.Mkdir(folder, 0o750))
	t.Chdir(folder)
	appendLog := func(path, text string) {
		check(t, os.MkdirAll(filepath.Dir(path), 0o750))
		appendBytes(t, path, text)
	}
	appendLog("logs/site=north/log.csv", "time;level\n27/10/2024 01:50;1,5\n27/10/2024 02:50;2,5\n")
	appendLog("logs/site=south/log.jsonl", `{"time":"2024-10-27T00:00:00Z","level":0.5}`+"\n")
	followLogs(t, connector.Request{Resumption: &connector.Resumption{Dir: "state"}}, func(j *followJob) {
		j.gets("2024-10-26T23:50:00Z,1.5,north 2024-10-27T00:50:00Z,2.5,north 2024-10-27T00:00:00Z,0.5,south")
		appendLog("logs/site=north/log.csv", "27/10/2024 02:10;3,5\n27/10/2024 02:")
		j.gets("2024-10-27T01:10:00Z,3.5,north")
		check(j, os.WriteFile("bookmark", j.request.Resumption.Saved, 0o600))
	})
}

// The folders are never to be changed, since they stand for what users have stored.
func TestFollowedLogsGoOnFromTheStateOfEachVersion(t *testing.T) {
	for _, version := range []string{"followed-1"} {
		t.Run(version, func(t *testing.T) {
			folder := t.TempDir()
			check(t, os.CopyFS(folder, os.DirFS(filepath.Join("testdata", version))))
			t.Chdir(folder)
			// Only the saved state says that the clocks have gone back, that the day comes first, and what the columns of a file without a header are.
			appendBytes(t, "logs/site=north/log.csv", "20;4,5\n01/11/2024 12:00;5,5\n")
			appendBytes(t, "logs/site=south/log.jsonl", `{"level":7}`+"\n")
			request := connector.Request{Schema: followedSchema, Resumption: &connector.Resumption{Dir: "state", Saved: []byte(load(t, "bookmark"))}}
			followLogs(t, request, func(j *followJob) {
				j.gets("2024-10-27T01:20:00Z,4.5,north 2024-11-01T11:00:00Z,5.5,north ,7,south")
				check(j, os.Rename("logs/site=north/log.csv", "logs/site=north/log.csv.1"))
				appendBytes(j.T, "logs/site=north/log.csv", "02/11/2024 12:00;6,5\n")
				j.gets("2024-11-02T11:00:00Z,6.5,north")
			})
		})
	}
}

// Its columns could otherwise be understood anew, and in another way.
func TestAFollowedLogDoesNotGoOnWithoutItsUnderstanding(t *testing.T) {
	folder := t.TempDir()
	check(t, os.CopyFS(folder, os.DirFS(filepath.Join("testdata", "followed-1"))))
	t.Chdir(folder)
	check(t, os.Remove("state/understanding"))
	resumption := &connector.Resumption{Dir: "state", Saved: []byte(load(t, "bookmark"))}
	_, err := Source{Paths: []string{"logs"}, Follow: true}.Open(t.Context(), connector.Request{Schema: followedSchema, Resumption: resumption, Logger: zap.NewNop()})
	if err == nil || !strings.Contains(err.Error(), "understanding is damaged or missing") {
		t.Errorf("got %v", err)
	}
}
