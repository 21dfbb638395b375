//go:build netlab

package netlab

import (
	"path/filepath"
	"strings"
	"testing"
)

// withMounted runs a script in a mount namespace of its own, in which "$0" is braid.
func withMounted(lab *Lab, script string) *Process {
	lab.Write("outside.csv", "old\n")
	lab.Write("out.csv", "")
	return lab.Host("box").Start("unshare", "--mount", "sh", "-ec", "mount() { command mount --bind outside.csv out.csv; }\n"+script, binary)
}

// A container's volume is often a single file, which no rename can replace.
func TestAnOutputThatIsMountedIsRefusedAtTheStart(t *testing.T) {
	t.Parallel()
	for _, output := range []string{"-o out.csv", "-o link.csv", "-o out.csv --state state", "--lateness 0 --late-output out.csv"} {
		t.Run(output, func(t *testing.T) {
			t.Parallel()
			lab := New(t)
			// No source ever comes, so the refusal cannot have waited for rows.
			withMounted(lab, `mount; ln -s out.csv link.csv; exec "$0" merge @rows --on n --timeout 0 `+output).Fails("mount its folder")
			if lab.Read("outside.csv") != "old\n" {
				t.Error("the file has changed")
			}
		})
	}
}

func TestAResultIsKeptIfItsNameIsMountedMeanwhile(t *testing.T) {
	t.Parallel()
	lab := New(t)
	lab.Write("in.csv", table(0, 1000))
	said := withMounted(lab, `{ cat in.csv; until ls -A | grep -q partial; do sleep 0.05; done; mount; } | "$0" cat - -o out.csv`).Fails("is kept as")
	kept, _ := filepath.Glob(filepath.Join(lab.Dir, ".out.csv.*"))
	if len(kept) != 1 || !strings.Contains(said, filepath.Base(kept[0])) || lab.Read(filepath.Base(kept[0])) != table(0, 1000) {
		t.Errorf("the result is not whole in %q", kept)
	}
}
