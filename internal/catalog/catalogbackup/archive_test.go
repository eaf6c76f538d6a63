package catalogbackup

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"axiomdb/internal/catalog"
	"axiomdb/internal/secrets"
)

const sampleDump = "PGDMP and so on"

func sample(t testing.TB, schemaVersion int64) ([]byte, *secrets.MasterKey) {
	t.Helper()
	key, err := secrets.ParseMasterKey([]byte(strings.Repeat("5c", 32)))
	if err != nil {
		t.Fatal(err)
	}
	var file bytes.Buffer
	err = write(&file, key, Label{KeyID: key.ID(), SchemaVersion: schemaVersion}, func(w io.Writer) error {
		_, err := io.WriteString(w, sampleDump)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return file.Bytes(), key
}

func readBytes(file []byte, key *secrets.MasterKey) (*Archive, error) {
	return read(bytes.NewReader(file), int64(len(file)), key)
}

func TestEveryChangedByteAndEveryTruncationIsRefused(t *testing.T) {
	whole, key := sample(t, catalog.SchemaVersion())
	archive, err := readBytes(whole, key)
	if err != nil {
		t.Fatal(err)
	}
	if dump, _ := io.ReadAll(archive.dump); string(dump) != sampleDump {
		t.Errorf("the dump is %q", dump)
	}
	for i := range whole {
		altered := slices.Clone(whole)
		altered[i] ^= 1
		for _, file := range [][]byte{altered, whole[:i], whole[i+1:]} {
			if _, err := readBytes(file, key); !errors.Is(err, ErrDamaged) && !errors.Is(err, catalog.ErrOtherKey) {
				t.Fatalf("damaged at byte %d: %v", i, err)
			}
		}
	}
}

func TestABackupOfALaterReleaseIsRefused(t *testing.T) {
	if _, err := readBytes(sample(t, catalog.SchemaVersion()+1)); !errors.Is(err, catalog.ErrNewer) {
		t.Errorf("got %v", err)
	}
}

func FuzzRead(f *testing.F) {
	whole, key := sample(f, 1)
	f.Add(whole)
	f.Fuzz(func(t *testing.T, file []byte) {
		if _, err := readBytes(file, key); (err == nil) != bytes.Equal(file, whole) {
			t.Errorf("%q: %v", file, err)
		}
	})
}
