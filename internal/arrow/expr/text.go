package expr

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

var textFunctions = map[string]function{
	"concat": {1, many, func(c call) (*term, error) { return bindConcatenation(c, true) }, true},
	"lower":  ofText(strings.ToLower),
	"upper":  ofText(func(s string) string { return strings.ReplaceAll(strings.ToUpper(s), "ß", "ẞ") }),
	"trim":   trimmer(strings.TrimFunc), "ltrim": trimmer(strings.TrimLeftFunc), "rtrim": trimmer(strings.TrimRightFunc),
	"starts_with": testOfTexts(strings.HasPrefix), "ends_with": testOfTexts(strings.HasSuffix), "contains": testOfTexts(strings.Contains),
	"substring": {2, 3, bindSubstring, false}, "substr": {2, 3, bindSubstring, false},
	"left": endOfText(left), "right": endOfText(right),
	"length":     fixed(bigintType, length, textType),
	"replace":    fixed(textType, replace, textType, textType, textType),
	"split_part": fixed(textType, splitPart, textType, textType, bigintType),
}

// fillTexts computes each row that is not null, for as long as the batch may make more text.
func (b *batch) fillTexts(t *term, out vector, f func(row int) string) {
	for i := range out.texts {
		if out.texts[i] = ""; !out.isNull(i) && b.textLeft >= 0 {
			out.texts[i] = f(i)
			b.spend(t, i, len(out.texts[i]))
		}
	}
}

// spend counts bytes of new text, and reports whether they are allowed. No branch and no try hides their lack.
func (b *batch) spend(t *term, row, bytes int) bool {
	if b.textLeft -= bytes; b.textLeft < 0 {
		b.blame(row, t.source, "makes too much text")
	}
	return b.textLeft >= 0
}

// bindConcatenation spells all arguments as text. The function concat passes over nulls, and || does not.
func bindConcatenation(c call, skipNulls bool) (_ *term, err error) {
	args := slices.Clone(c.args)
	for i := range args {
		if args[i], err = castTo(args[i], textType); err == nil && skipNulls {
			args[i], err = newTerm(firstKnown{}, textType, c.source, args[i], newConstant(textType, vector{texts: []string{""}}))
		}
		if err != nil {
			return nil, err
		}
	}
	return newTerm(kernel(concatenate), textType, c.source, args...)
}

func concatenate(b *batch, t *term, args []vector, out vector) {
	parts := make([]string, len(args))
	for i := range out.texts {
		size := 0
		for j, arg := range args {
			parts[j], size = arg.texts[i], size+len(arg.texts[i])
		}
		if out.texts[i] = ""; !out.isNull(i) && b.spend(t, i, size) {
			out.texts[i] = strings.Join(parts, "")
		}
	}
}

func ofText(f func(string) string) function {
	return fixed(textType, func(b *batch, t *term, args []vector, out vector) {
		b.fillTexts(t, out, func(row int) string { return f(args[0].texts[row]) })
	}, textType)
}

func testOfTexts(f func(text, part string) bool) function {
	return fixed(booleanType, func(_ *batch, _ *term, args []vector, out vector) {
		for i, text := range args[0].texts {
			out.flags[i] = flagOf(f(text, args[1].texts[i]))
		}
	}, textType, textType)
}

// trimmer takes off spaces, or else the characters of a second argument.
func trimmer(trim func(string, func(rune) bool) string) function {
	k := func(_ *batch, _ *term, args []vector, out vector) {
		for i, text := range args[0].texts {
			out.texts[i] = trim(text, func(r rune) bool {
				if len(args) > 1 {
					return strings.ContainsRune(args[1].texts[i], r)
				}
				return unicode.Is(unicode.Zs, r)
			})
		}
	}
	return function{1, 2, func(c call) (*term, error) { return c.apply(textType, k, textType, textType) }, false}
}

func length(_ *batch, _ *term, args []vector, out vector) {
	for i, text := range args[0].texts {
		out.ints[i] = runes(text)
	}
}

func runes(text string) int64 { return int64(utf8.RuneCountInString(text)) }

// cutAt splits text after so many characters.
func cutAt(text string, count int64) (before, after string) {
	for at := range text {
		if count--; count < 0 {
			return text[:at], text[at:]
		}
	}
	return text, ""
}

// left takes so many characters, or for a negative count all but so many.
func left(text string, count int64) string {
	if count < 0 {
		count += runes(text)
	}
	text, _ = cutAt(text, count)
	return text
}

func right(text string, count int64) string {
	skip := -count
	if count >= 0 {
		skip += runes(text)
	}
	_, text = cutAt(text, skip)
	return text
}

// shortened keeps sums of counts of characters from overflowing. No text is so long.
func shortened(count int64) int64 { return max(-1<<40, min(count, 1<<40)) }

func endOfText(f func(string, int64) string) function {
	return fixed(textType, func(_ *batch, _ *term, args []vector, out vector) {
		for i, text := range args[0].texts {
			out.texts[i] = f(text, shortened(args[1].ints[i]))
		}
	}, textType, bigintType)
}

// bindSubstring counts from 1, or from the end for a negative start. A negative length goes backwards.
func bindSubstring(c call) (*term, error) {
	return c.apply(textType, func(_ *batch, _ *term, args []vector, out vector) {
		for i, text := range args[0].texts {
			start, count := shortened(args[1].ints[i])-1, int64(1<<41)
			if start < -1 {
				start += runes(text) + 1
			}
			if len(args) > 2 {
				count = shortened(args[2].ints[i])
			}
			text, _ = cutAt(text, max(start, start+count))
			_, out.texts[i] = cutAt(text, min(start, start+count))
		}
	}, textType, bigintType, bigintType)
}

func replace(b *batch, t *term, args []vector, out vector) {
	for i, text := range args[0].texts {
		old, with := args[1].texts[i], args[2].texts[i]
		if out.texts[i] = text; old != "" && !out.isNull(i) && b.spend(t, i, len(text)+strings.Count(text, old)*len(with)) {
			out.texts[i] = strings.ReplaceAll(text, old, with)
		}
	}
}

// splitPart counts from 1, or from the end for a negative place. A part that is not there is empty.
func splitPart(_ *batch, _ *term, args []vector, out vector) {
	for i, text := range args[0].texts {
		separator, place := args[1].texts[i], shortened(args[2].ints[i])
		if place < 0 && separator == "" {
			place += runes(text) + 1
		} else if place < 0 {
			place += int64(strings.Count(text, separator)) + 2
		}
		out.texts[i] = ""
		for part := range strings.SplitSeq(text, separator) {
			if place--; place == 0 {
				out.texts[i] = part
				break
			}
		}
	}
}
