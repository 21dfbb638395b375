// Package option is how messages name a setting, whichever way it was given.
//
// One setting is a field in Go, a key in a job file and a flag of the command,
// all of one name. A message has that name in backquotes, with any value after
// it: `time-zone`, or `type zip=text`. The command respells those as its flags.
package option

import (
	"regexp"
	"strings"
)

var mention = regexp.MustCompile("`[a-z][a-z-]*( [^`\n]*)?`")

// Respell rewrites each setting that a message names. Spell is given the name, and
// the value with a space before it if there is one. It reports false to leave them.
func Respell(message string, spell func(name, value string) (string, bool)) string {
	return mention.ReplaceAllStringFunc(message, func(quoted string) string {
		inner := strings.Trim(quoted, "`")
		name, _, _ := strings.Cut(inner, " ")
		if text, ok := spell(name, inner[len(name):]); ok {
			return text
		}
		return quoted
	})
}
