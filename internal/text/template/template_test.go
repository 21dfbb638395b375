package template

import (
	"fmt"
	"path/filepath"
	"slices"
	"testing"
)

func TestParse(t *testing.T) {
	exists := func(path string) bool {
		return slices.Contains([]string{"/", "{old}", "out-{site}.csv"}, filepath.ToSlash(filepath.Clean(path)))
	}
	for path, want := range map[string]string{
		"lake/day={time:%F}/site={site}/part.parquet": "lake [{[day= ] [{time %F}]} {[site= ] [{site }]} {[part.parquet] []}]",
		"/a/b/{x}-{y.z}.csv":                          "/a/b [{[ - .csv] [{x } {y.z }]}]",
		"{t:year=%Y/at/%H:%M}.csv":                    ". [{[year= ] [{t %Y}]} {[at] []} {[ .csv] [{t %H:%M}]}]",
		"{{a}}/{load %}{a:b}.csv":                     "{a} [{[  .csv] [{load % } {a:b }]}]",
		"{old}/{site}.csv":                            "{old} [{[ .csv] [{site }]}]",
		"{old}/out.csv":                               "",
		"out-{site}.csv":                              "",
		"out{{x}}{}.csv":                              "",
		"out{.csv":                                    "",
	} {
		var got string
		if parsed, ok := Parse(path, exists); ok {
			got = fmt.Sprint(filepath.ToSlash(parsed.Root), " ", parsed.Names)
		}
		if got != want {
			t.Errorf("%s gives %s, want %s", path, got, want)
		}
	}
}
