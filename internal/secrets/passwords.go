package secrets

import (
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
)

const (
	// LoginIterations is the PBKDF2 count of users' passwords: the lowest that every driver accepts.
	LoginIterations = 4096

	// A backend password has 256 random bits, so stretching it would only slow each new backend.
	backendIterations = 16

	saltSize = 16
)

// Verifier checks a SCRAM-SHA-256 proof of one password.
type Verifier struct {
	StoredKey [sha256.Size]byte
	ServerKey [sha256.Size]byte
}

// Credential is a user's password for one role on one branch. Only the gateway knows it.
type Credential struct {
	Password string
	Verifier Verifier
}

// NewCredential makes a random password, which needs no URL escaping, for the PostgreSQL role of this name.
func (k *MasterKey) NewCredential(role string) Credential {
	password := rand.Text()
	return Credential{Password: password, Verifier: newVerifier(password, k.LoginSalt(role), LoginIterations)}
}

// LoginSalt is shared by all passwords of a role, so that the gateway can try one
// proof against the verifiers of every branch.
func (k *MasterKey) LoginSalt(role string) []byte {
	return k.derive("login-salt", role)[:saltSize]
}

// SealCredential encrypts c for the catalog. role is "owner", "rw" or "ro".
func (k *MasterKey) SealCredential(c Credential, branchID, role string) []byte {
	plaintext := append(c.Verifier.StoredKey[:], c.Verifier.ServerKey[:]...)
	return k.Seal(append(plaintext, c.Password...), credentialLabel(branchID, role))
}

// OpenCredential decrypts what SealCredential returned.
func (k *MasterKey) OpenCredential(sealed []byte, branchID, role string) (Credential, error) {
	label := credentialLabel(branchID, role)
	plaintext, err := k.Open(sealed, label)
	if err != nil {
		return Credential{}, err
	}
	if len(plaintext) <= 2*sha256.Size {
		return Credential{}, fmt.Errorf("open secret %s: %w", label, errUnknownFormat)
	}
	return Credential{
		Password: string(plaintext[2*sha256.Size:]),
		Verifier: Verifier{
			StoredKey: [sha256.Size]byte(plaintext),
			ServerKey: [sha256.Size]byte(plaintext[sha256.Size:]),
		},
	}, nil
}

func credentialLabel(branchID, role string) string { return "credential/" + branchID + "/" + role }

// BackendPassword is the password that a project's role really has in its cluster.
// role is the PostgreSQL name.
func (k *MasterKey) BackendPassword(projectID, role string) string {
	return hex.EncodeToString(k.derive("backend-password", projectID, role))
}

// SuperuserPassword is the password of the embedded cluster's superuser.
func (k *MasterKey) SuperuserPassword() string {
	return hex.EncodeToString(k.derive("superuser-password"))
}

// PostgresSecret hashes a backend password for CREATE ROLE or ALTER ROLE, which
// keeps the password itself out of the server's log.
func PostgresSecret(password string) string {
	salt := make([]byte, saltSize)
	_, _ = rand.Read(salt) // It crashes the program rather than fail.
	v := newVerifier(password, salt, backendIterations)
	encode := base64.StdEncoding.EncodeToString
	return fmt.Sprintf("SCRAM-SHA-256$%d:%s$%s:%s", backendIterations, encode(salt), encode(v.StoredKey[:]), encode(v.ServerKey[:]))
}

// newVerifier skips SASLprep, which leaves our ASCII passwords as they are.
func newVerifier(password string, salt []byte, iterations int) Verifier {
	salted, _ := pbkdf2.Key(sha256.New, password, salt, iterations, sha256.Size) // It fails only on other sizes.
	keyFor := func(side string) []byte {
		mac := hmac.New(sha256.New, salted)
		mac.Write([]byte(side))
		return mac.Sum(nil)
	}
	return Verifier{StoredKey: sha256.Sum256(keyFor("Client Key")), ServerKey: [sha256.Size]byte(keyFor("Server Key"))}
}
