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

// archiveStart begins an archive of format 1.x. The minor version, a revision, the
// size of an integer, the size of an offset and the kind of archive follow, a byte each.
const archiveStart = "PGDMP\x01"

// fingerprint is equal for two images only if restoring them gives equal databases. It covers
// the whole archive but its time, every row and every field of the inventory. All roles
// can read a spare's marker, so the key keeps them from testing guesses at the rows.
func (img *image) fingerprint(key string) (string, error) {
	header := make([]byte, len(archiveStart)+5)
	if _, err := img.archive.ReadAt(header, 0); err != nil {
		return "", fmt.Errorf("read archive: %w", err)
	}
	timeStart, timeEnd := archiveTime(header)
	version := "" // Another version of this program may restore in another way.
	if info, ok := debug.ReadBuildInfo(); ok {
		version = info.Main.Version
	}
	sum := hmac.New(sha256.New, []byte(key))
	for _, part := range []io.Reader{
		strings.NewReader(fmt.Sprintf("%q %#v %#v %v", version, img.locale, *img.inventory, img.extents)),
		io.NewSectionReader(img.archive, 0, timeStart),
		io.NewSectionReader(img.archive, timeEnd, math.MaxInt64-timeEnd),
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

// archiveTime finds the time of the dump, which is all that differs between two archives
// of one schema: the random key of \restrict is only in scripts. In a format that it does
// not know it finds nothing, so that no two dumps are taken as equal by mistake.
func archiveTime(header []byte) (start, end int64) {
	fields, isArchive := strings.CutPrefix(string(header), archiveStart)
	if !isArchive {
		return 0, 0
	}
	integer := int64(fields[2]) + 1 // with a byte for the sign
	switch start = int64(len(header)); fields[0] {
	case 14: // PostgreSQL 15 writes a level of compression.
		start += integer
	case 15, 16: // 16 to 18 write its method.
		start++
	default:
		return 0, 0
	}
	return start, start + 7*integer // the fields of a struct tm
}
