package config

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// MaxTextSize bounds what is read from a file or a pipe. It is also the API's limit on a request.
const MaxTextSize = 1 << 20

// ErrNoCertificate is for a file that is readable, but no CA's.
var ErrNoCertificate = errors.New("holds no PEM certificate: use ca.crt from the server's data folder")

var tokenPattern = regexp.MustCompile(`^paseto_v4_[\w.-]+$`)

// ReadText reads a file as Text does.
func ReadText(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	return Text(file, path)
}

// Text reads what an editor or a shell saved: UTF-8, or UTF-16 behind a byte order mark, which is dropped.
func Text(source io.Reader, name string) (string, error) {
	text, err := io.ReadAll(io.LimitReader(source, MaxTextSize+1))
	if err != nil {
		return "", err
	}
	if len(text) > MaxTextSize {
		return "", fmt.Errorf("%s is over %d MiB", name, MaxTextSize>>20)
	}
	// The decoder would replace bad bytes behind UTF-8's mark, where they must be refused.
	text, marked := bytes.CutPrefix(text, []byte("\ufeff"))
	if !marked {
		text, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), text)
	}
	if err != nil || !utf8.Valid(text) || bytes.IndexByte(text, 0) >= 0 {
		return "", fmt.Errorf("%s is not UTF-8 text: save it as that", name)
	}
	return string(text), nil
}

// ParseToken takes a token out of what was pasted. Its error never quotes the text.
func ParseToken(text string) (string, error) {
	token := strings.TrimPrefix(strings.Trim(strings.TrimSpace(text), `"'`), "Bearer ")
	if !tokenPattern.MatchString(token) {
		return "", errors.New("that is not a token: one starts with paseto_v4_ and is a single word")
	}
	return token, nil
}

// ReadCA returns the certificates in a PEM file, and nothing else of it, such as a key.
func ReadCA(path string) ([]byte, error) {
	text, err := ReadText(path)
	if err != nil {
		return nil, fmt.Errorf("read the certificate authority: %w", err)
	}
	// Pasting indents lines and changes their ends.
	lines := strings.FieldsFunc(text, func(r rune) bool { return r == '\n' || r == '\r' })
	for i, line := range lines {
		lines[i] = strings.TrimSpace(line)
	}
	var certificates []byte
	for block, rest := pem.Decode([]byte(strings.Join(lines, "\n"))); block != nil; block, rest = pem.Decode(rest) {
		if _, err := x509.ParseCertificate(block.Bytes); err == nil {
			certificates = append(certificates, pem.EncodeToMemory(block)...)
		}
	}
	if certificates == nil {
		return nil, fmt.Errorf("%s %w", path, ErrNoCertificate)
	}
	return certificates, nil
}
