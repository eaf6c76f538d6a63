// Package secrets holds the master key and all that comes from it: encryption at
// rest, signing keys and the passwords that no user ever sees.
//
// The labels and encodings here are storage formats. Changing one locks users
// out of what they have stored.
package secrets

import (
	"bytes"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"log/slog"
	"os"
)

const keySize = 32

// MasterKey is the root of every secret of one installation.
type MasterKey struct {
	key [keySize]byte
}

// GenerateMasterKey returns the text of a new key file.
func GenerateMasterKey() []byte {
	var key [keySize]byte
	_, _ = rand.Read(key[:]) // It crashes the program rather than fail.
	return append(hex.AppendEncode(nil, key[:]), '\n')
}

// ParseMasterKey reads the text of a key file: 64 hexadecimal digits.
func ParseMasterKey(text []byte) (*MasterKey, error) {
	digits := bytes.TrimSpace(bytes.TrimPrefix(text, []byte("\ufeff")))
	raw, err := hex.AppendDecode(nil, digits)
	if err != nil || len(raw) != keySize {
		// The decoder's error would quote a byte of the key.
		return nil, fmt.Errorf("a master key is %d hexadecimal digits, as `openssl rand -hex %d` prints", 2*keySize, keySize)
	}
	return &MasterKey{key: [keySize]byte(raw)}, nil
}

// ID identifies the key without revealing it, so that a catalog can refuse another one.
func (k *MasterKey) ID() string {
	return hex.EncodeToString(k.derive("key-id")[:8])
}

// TokenSeed is the Ed25519 seed that signs API tokens.
func (k *MasterKey) TokenSeed() []byte { return k.derive("token-signing") }

// CursorKey authenticates pagination cursors.
func (k *MasterKey) CursorKey() []byte { return k.derive("cursor") }

// CancelSecret lets gateways recognize one another's cancel keys.
func (k *MasterKey) CancelSecret() []byte { return k.derive("cancel") }

// String keeps the key out of formatted text.
func (k *MasterKey) String() string { return "master key " + k.ID() }

// LogValue keeps the key out of logs.
func (k *MasterKey) LogValue() slog.Value { return slog.StringValue(k.String()) }

// derive returns 32 bytes that depend on the key and on every label. Labels hold no NUL.
func (k *MasterKey) derive(labels ...string) []byte {
	mac := hmac.New(sha256.New, k.key[:])
	mac.Write([]byte("axiomdb/v1"))
	for _, label := range labels {
		mac.Write([]byte("\x00" + label))
	}
	return mac.Sum(nil)
}

// ReadMasterKey reads a key file, wherever it lies.
func ReadMasterKey(path string) (*MasterKey, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("read the master key: %w", err)
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, 64<<10))
	if err != nil {
		return nil, fmt.Errorf("read the master key: %w", err)
	}
	key, err := ParseMasterKey(text)
	if err != nil {
		return nil, fmt.Errorf("read the master key %s: %w", path, err)
	}
	return key, nil
}
