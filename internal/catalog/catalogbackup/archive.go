// Package catalogbackup writes and reads backups of the catalog.
//
// A full backup is taken daily. A state is stored within seconds of every change, and lacks the bulky tables
// (catalog.StateTables). Each is one file, which pg_restore or unzip opens as it is:
//
//	pg_dump's archive, or a zip of COPY's text for each table | label, as JSON | the label's length, 4 bytes | HMAC-SHA256 of all before | magic
//
// The store's list of files is the only record of these backups, as it is all that a disaster leaves.
package catalogbackup

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"axiomdb/internal/catalog"
	"axiomdb/internal/secrets"
)

const (
	magic        = "\nAxiomDB catalog backup 1\n"
	lengthSize   = 4
	footerSize   = lengthSize + sha256.Size + len(magic)
	maxLabelSize = 1 << 20
)

// ErrDamaged says that a file is not what a backup wrote.
var ErrDamaged = errors.New("it is truncated, altered or no backup of a catalog")

// Label is what a restore must know before it changes anything. Its names in JSON never change.
type Label struct {
	TakenAt       time.Time `json:"taken_at"`
	KeyID         string    `json:"key_id"`
	SchemaVersion int64     `json:"schema_version"`
	Schema        string    `json:"schema"`
	PostgresMajor int       `json:"postgres_major"`
	IsState       bool      `json:"is_state,omitempty"`

	// Clusters names those beside the default one.
	Clusters        []string `json:"clusters"`
	ExternalDefault bool     `json:"external_default"`

	// Ports and KeyInDataDir describe the data folder.
	Ports        map[string]uint16 `json:"ports"`
	KeyInDataDir bool              `json:"key_in_data_dir"`
}

// Archive is a backup that has been checked. It reads from the file that Open was given.
type Archive struct {
	Label
	dump *io.SectionReader
}

func write(w io.Writer, key *secrets.MasterKey, label Label, dump func(io.Writer) error) error {
	text, err := json.Marshal(label)
	if err != nil {
		return err
	}
	mac := hmac.New(sha256.New, key.CatalogBackupKey())
	signed := io.MultiWriter(w, mac)
	if err := dump(signed); err != nil {
		return err
	}
	if _, err := signed.Write(binary.BigEndian.AppendUint32(text, uint32(len(text)))); err != nil {
		return err
	}
	_, err = w.Write(append(mac.Sum(nil), magic...))
	return err
}

// Open checks every byte of a backup, and that this program can restore it.
func Open(file *os.File, key *secrets.MasterKey) (*Archive, error) {
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, errors.New("it is not a file: a folder of backups goes with --backup-dir")
	}
	return read(file, info.Size(), key)
}

func read(file io.ReaderAt, size int64, key *secrets.MasterKey) (*Archive, error) {
	labelEnd := size - int64(footerSize)
	if labelEnd < 0 {
		return nil, ErrDamaged
	}
	footer := make([]byte, footerSize)
	if _, err := file.ReadAt(footer, labelEnd); err != nil {
		return nil, err
	}
	length, signature := int64(binary.BigEndian.Uint32(footer)), footer[lengthSize:][:sha256.Size]
	if string(footer[lengthSize+sha256.Size:]) != magic || length > min(labelEnd, maxLabelSize) {
		return nil, ErrDamaged
	}
	a := &Archive{dump: io.NewSectionReader(file, 0, labelEnd-length)}
	if json.NewDecoder(io.NewSectionReader(file, labelEnd-length, length)).Decode(&a.Label) != nil {
		return nil, ErrDamaged
	}
	if a.KeyID != key.ID() {
		return nil, fmt.Errorf("%w (id %.16q, and this one is %q): give the original with --master-key-file", catalog.ErrOtherKey, a.KeyID, key.ID())
	}
	mac := hmac.New(sha256.New, key.CatalogBackupKey())
	if _, err := io.Copy(mac, io.NewSectionReader(file, 0, labelEnd+lengthSize)); err != nil {
		return nil, err
	}
	if !hmac.Equal(mac.Sum(nil), signature) {
		return nil, ErrDamaged
	}
	if known := catalog.SchemaVersion(); a.SchemaVersion > known {
		return nil, fmt.Errorf("%w (schema version %d, and this program knows %d): upgrade this program", catalog.ErrNewer, a.SchemaVersion, known)
	}
	return a, nil
}
