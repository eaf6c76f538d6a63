package pgcopy

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"math"
	"runtime/debug"
	"strings"
)

// fingerprint is equal for two images only if restoring them gives equal databases. It covers
// the whole archive but its time, every row and every field of the inventory. All roles
// can read a spare's marker, so the key keeps them from testing guesses at the rows.
func (img *image) fingerprint(key string) (string, error) {
	// The time is all that differs between two archives of one schema: the random key of \restrict is only in scripts.
	dump, err := readContents(img.archive)
	if err != nil {
		return "", err
	}
	version := "" // Another version of this program may restore in another way.
	if info, ok := debug.ReadBuildInfo(); ok {
		version = info.Main.Version
	}
	sum := hmac.New(sha256.New, []byte(key))
	for _, part := range []io.Reader{
		strings.NewReader(fmt.Sprintf("%q %#v %#v %v", version, img.locale, *img.inventory, img.extents)),
		io.NewSectionReader(img.archive, 0, dump.timeStart),
		io.NewSectionReader(img.archive, dump.timeEnd, math.MaxInt64-dump.timeEnd),
		io.NewSectionReader(img.rows, 0, math.MaxInt64),
	} {
		size, err := io.Copy(sum, part)
		if err != nil {
			return "", fmt.Errorf("read capture: %w", err)
		}
		_, _ = fmt.Fprintf(sum, "/%020d", size) // A hash takes every write.
	}
	return hex.EncodeToString(sum.Sum(nil)), nil
}
