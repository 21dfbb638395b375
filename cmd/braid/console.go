package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
	"golang.org/x/term"

	"github.com/braid-fabric/braid/internal/text/option"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

type logFlags struct {
	format, level string
	quiet         bool
}

func (f *logFlags) register(root *cobra.Command) {
	formats, levels := []string{"text", "json"}, []string{"debug", "info", "warn", "error"}
	section(root.PersistentFlags(), sectionWatch, func(set *pflag.FlagSet) {
		parsedVar(set, &f.format, "log-format", "text", oneOf(formats...), "write logs as `text|json`")
		parsedVar(set, &f.level, "log-level", "info", oneOf(levels...), "the least `LEVEL` to log: debug, info, warn or error")
		set.BoolVarP(&f.quiet, "quiet", "q", false, "show only warnings and errors")
	})
	complete(root, "log-format", formats...)
	complete(root, "log-level", levels...)
}

// A console is stderr. Messages quote data and peers, so it escapes whatever
// could steer a terminal.
type console struct {
	file *os.File
	// json, live and verbose are settled by logger. Live means that a person is watching.
	json, live, verbose bool

	// isFlag reports whether a setting is given as a flag. It is nil until a command runs.
	isFlag func(name string) bool

	mu sync.Mutex
	to io.Writer
}

func newConsole(file *os.File) *console { return &console{file: file, to: file} }

func isTerminal(file *os.File) bool {
	return term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb"
}

func (c *console) logger(flags logFlags) *zap.Logger {
	level, _ := zapcore.ParseLevel(flags.level)
	if flags.quiet {
		level = max(level, zap.WarnLevel)
	}
	c.json, c.verbose = flags.format == "json", level <= zap.InfoLevel
	c.live = c.verbose && !c.json && isTerminal(c.file)

	config := zap.NewProductionEncoderConfig()
	config.EncodeTime, config.EncodeDuration = zapcore.ISO8601TimeEncoder, zapcore.StringDurationEncoder
	config.ConsoleSeparator = " "
	if c.live && level == zap.InfoLevel {
		// The live lines already say what the informative logs would.
		level, config.TimeKey = zap.WarnLevel, ""
	}
	encoder := zapcore.NewConsoleEncoder(config)
	if c.json {
		encoder = zapcore.NewJSONEncoder(config)
	}
	return zap.New(zapcore.NewCore(encoder, zapcore.AddSync(c), level))
}

// divert sends what follows to w, which is the file itself again once the live lines are gone.
func (c *console) divert(w io.Writer) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.to = w
}

// hint prints a line that is meant for people only.
func (c *console) hint(line string) {
	if !c.json {
		fmt.Fprintln(c, line)
	}
}

// respell turns the settings that a library's message names into the flags that set them.
func (c *console) respell(message string) string {
	return option.Respell(message, func(name, value string) (string, bool) {
		return "--" + name + value, c.isFlag != nil && c.isFlag(name)
	})
}

func (c *console) Write(p []byte) (int, error) {
	var text strings.Builder
	for _, r := range c.respell(string(p)) {
		if r != '\n' && r != '\t' && suggest.Steers(r) {
			fmt.Fprintf(&text, `\u%04x`, r) // This spelling keeps JSON valid.
		} else {
			text.WriteRune(r)
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	_, err := io.WriteString(c.to, text.String())
	return len(p), err
}

// tell says something that is no warning, to a person or to the log.
func (a *app) tell(sentence string) {
	if a.console.live {
		fmt.Fprintln(a.console, sentence)
		return
	}
	a.log.Info(sentence)
}

// announce tells where something listens, which a person needs to see as much as a log does.
func (a *app) announce(what, key, where string) {
	if a.console.live {
		fmt.Fprintf(a.console, "Now %s at %s\n", what, where)
		return
	}
	a.log.Info(what, zap.String(key, where))
}
