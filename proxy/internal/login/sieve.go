package login

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"strings"
)

// sieve rules out passwords with three hashes each and no allocation. A login may have to try hundreds, and
// the SCRAM library parses the whole exchange for each. The library still has the last word on one that passes.
type sieve struct {
	inner       []byte // room for an HMAC key, and then the AuthMessage of RFC 5802
	clientProof [sha256.Size]byte
}

// newSieve takes messages that the library has found well formed.
func newSieve(clientFirst, serverFirst, clientFinal string) (s sieve) {
	withoutHeader := strings.SplitN(clientFirst, ",", 3)[2]
	last := strings.LastIndex(clientFinal, ",p=")
	proof, _ := base64.StdEncoding.DecodeString(clientFinal[last+len(",p="):])
	copy(s.clientProof[:], proof)
	s.inner = append(make([]byte, sha256.BlockSize), withoutHeader+","+serverFirst+","+clientFinal[:last]...)
	return s
}

// passes reports whether SHA-256(clientProof XOR HMAC(storedKey, AuthMessage)) is storedKey.
// It spells the HMAC out, because crypto/hmac allocates for each key.
func (s *sieve) passes(storedKey *[sha256.Size]byte) bool {
	const innerPad, outerPad = 0x36, 0x5c
	var outer [sha256.BlockSize + sha256.Size]byte
	copy(outer[:], storedKey[:])
	inner := s.inner[:sha256.BlockSize]
	for i := range inner {
		inner[i], outer[i] = outer[i]^innerPad, outer[i]^outerPad
	}
	sum := sha256.Sum256(s.inner)
	copy(outer[sha256.BlockSize:], sum[:])
	sum = sha256.Sum256(outer[:])
	subtle.XORBytes(sum[:], sum[:], s.clientProof[:])
	sum = sha256.Sum256(sum[:])
	return subtle.ConstantTimeCompare(sum[:], storedKey[:]) == 1
}
