package option

import (
	"strings"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

// Type names the setting that gives a column a type. Its value is ready to paste into a shell.
func Type(column, typeName string) string {
	value := suggest.Printable(column) + "=" + typeName
	if strings.ContainsAny(value, " ()[]{}<>|&;$*?!#'\"`\\") {
		value = "'" + strings.ReplaceAll(value, "'", `'\''`) + "'"
	}
	return "`type " + value + "`"
}
