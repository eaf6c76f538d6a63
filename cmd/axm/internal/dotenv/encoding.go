package dotenv

import (
	"bytes"
	"errors"
	"strings"
)

// encoding is how a file stores ASCII, which is all that its syntax and our values use.
// Nothing is decoded, so text in any code page, and damaged text, stays as it is.
type encoding struct {
	bom   string
	width int // Bytes per code unit.
	low   int // Which of them holds an ASCII character.
}

func detectEncoding(content []byte) (encoding, error) {
	enc := guessEncoding(content)
	if (len(content)-len(enc.bom))%enc.width != 0 || strings.Contains(enc.outline(content), "\x00") {
		return enc, errors.New("it is not a text file, or it mixes encodings: save it as UTF-8")
	}
	return enc, nil
}

func guessEncoding(content []byte) encoding {
	for _, enc := range []encoding{
		{"\xef\xbb\xbf", 1, 0}, {"\xff\xfe\x00\x00", 4, 0}, {"\x00\x00\xfe\xff", 4, 3}, {"\xff\xfe", 2, 0}, {"\xfe\xff", 2, 1},
	} {
		if bytes.HasPrefix(content, []byte(enc.bom)) {
			return enc
		}
	}
	// UTF-16 without a BOM shows in the zeros of its first character.
	if low := 1 - bytes.IndexByte(content[:min(2, len(content))], 0); low < 2 {
		return encoding{width: 2, low: low}
	}
	return encoding{width: 1}
}

// outline returns one byte for each code unit: the character if it is ASCII, else a byte that is not.
func (e encoding) outline(content []byte) string {
	var text strings.Builder
	for at := len(e.bom); at+e.width <= len(content); at += e.width {
		unit := content[at : at+e.width]
		char := unit[e.low]
		for i, b := range unit {
			if i != e.low && b != 0 {
				char = 0xff
			}
		}
		text.WriteByte(char)
	}
	return text.String()
}

// offset turns a position in the outline into one in the content.
func (e encoding) offset(position int) int { return len(e.bom) + position*e.width }

func (e encoding) append(content []byte, ascii string) []byte {
	for i := range len(ascii) {
		var unit [4]byte
		unit[e.low] = ascii[i]
		content = append(content, unit[:e.width]...)
	}
	return content
}
