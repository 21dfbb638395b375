package main

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"io"
	"os"
	"path/filepath"
	"strings"
	"unicode"
)

// sourceName names a source after its first file and its host, so that messages say which file
// is meant. Ties of a merge go by name. So that they fall the same way in each run, a digest of
// the file's place and start comes before the random part that keeps names apart.
func sourceName(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	digest := sha256.New()
	digest.Write([]byte(path))
	if isRegularFile(path) {
		if file, err := os.Open(path); err == nil {
			_, _ = io.CopyN(digest, file, 4<<10) // The reader reports what is wrong with the file.
			file.Close()
		}
	}
	for isPattern(filepath.Base(path)) && !isRegularFile(path) {
		path = filepath.Dir(path)
	}
	host, _ := os.Hostname()
	return namePart(filepath.Base(path)) + "." + namePart(host) + "." + hex.EncodeToString(digest.Sum(nil)[:3]) + strings.ToLower(rand.Text()[:6])
}

// namePart returns the text up to its first dot, in the characters that are safe in a name.
func namePart(text string) string {
	const longest = 40
	text, _, _ = strings.Cut(strings.TrimLeft(text, "."), ".")
	text = strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) || r == '_' {
			return r
		}
		return '-'
	}, text)
	return strings.ToValidUTF8(text[:min(len(text), longest)], "")
}
