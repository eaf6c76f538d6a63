// Package trust keeps a server's certificate authority in a file that other programs can be pointed at.
package trust

import (
	"bytes"
	"crypto/sha256"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"axiomdb/internal/atomicfile"
)

// Save writes the certificates of some PEM texts into one file in dir, and returns its absolute path. The name
// follows from the content, so a path that a user has noted stays right, and concurrent runs do not collide.
func Save(dir string, texts ...[]byte) (string, error) {
	var content []byte
	for _, text := range texts {
		for _, certificate := range certificates(text) {
			if !bytes.Contains(content, certificate) {
				content = append(content, certificate...)
			}
		}
	}
	if len(content) == 0 {
		return "", errors.New("it holds no certificate")
	}
	sum := sha256.Sum256(content)
	path, err := filepath.Abs(filepath.Join(dir, fmt.Sprintf("ca-%x.crt", sum[:6])))
	if err != nil {
		return "", err
	}
	if saved, err := os.ReadFile(path); err == nil && bytes.Equal(saved, content) {
		return path, nil
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	return path, atomicfile.Write(path, content, 0o644)
}

// certificates leaves out all else, such as a private key in the same file.
func certificates(text []byte) (found [][]byte) {
	text = bytes.TrimPrefix(text, []byte("\ufeff"))
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if block.Type == "CERTIFICATE" {
			found = append(found, pem.EncodeToMemory(block))
		}
	}
	return found
}
