package datadir

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"axiomdb/internal/atomicfile"
)

const (
	addressName    = "api.json"
	addressVersion = 1
)

// ErrNotServing says that no server is answering for the folder.
var ErrNotServing = errors.New("no server is running there")

// Address tells programs on this machine where the folder's server has its API.
type Address struct {
	Version int    `json:"version"`
	URL     string `json:"url"`
	// Dial reaches the listener even if URL's host does not.
	Dial string `json:"dial"`
	// Trust is the file of certificates that vouch for an https URL. It may be relative to the folder.
	Trust string `json:"trust,omitempty"`
}

// Announce publishes the address until withdraw is called. The file counts only while this
// process locks it, so one that a crash leaves behind sends nobody to the port's next user.
func (d *Dir) Announce(address Address) (withdraw func() error, err error) {
	address.Version = addressVersion
	text, err := json.MarshalIndent(address, "", "  ")
	if err != nil {
		return nil, err
	}
	path := d.join(addressName)
	if err := atomicfile.Write(path, append(text, '\n'), 0o600); err != nil {
		return nil, err
	}
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX); err != nil {
		return nil, errors.Join(fmt.Errorf("lock %s: %w", path, err), file.Close())
	}
	return func() error {
		_ = os.Remove(path) // Without its lock it is harmless.
		return errors.Join(syscall.Flock(int(file.Fd()), syscall.LOCK_UN), file.Close())
	}, nil
}

// AddressIn returns what the server that is running in a folder has announced, or ErrNotServing.
func AddressIn(folder string) (Address, error) {
	path := filepath.Join(folder, addressName)
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return Address{}, ErrNotServing
	}
	if err != nil {
		return Address{}, err
	}
	defer file.Close()
	if err := syscall.Flock(int(file.Fd()), syscall.LOCK_SH|syscall.LOCK_NB); err == nil {
		return Address{}, ErrNotServing
	} else if !errors.Is(err, syscall.EWOULDBLOCK) {
		return Address{}, fmt.Errorf("test the lock of %s: %w", path, err)
	}
	var address Address
	if err := json.NewDecoder(io.LimitReader(file, maxFileSize)).Decode(&address); err != nil {
		return Address{}, fmt.Errorf("read %s: %w: restart the server to have it written anew", path, err)
	}
	if address.Version != addressVersion {
		return Address{}, fmt.Errorf("%s has version %d, and this program reads version %d: use the server's release", path, address.Version, addressVersion)
	}
	if address.Trust != "" && !filepath.IsAbs(address.Trust) {
		address.Trust = filepath.Join(folder, address.Trust)
	}
	return address, nil
}

const portsName = "ports.json"

// Ports returns the remembered port of each listener, by name.
func (d *Dir) Ports() (map[string]uint16, error) { return PortsIn(d.path) }

// PortsIn is Ports for a folder that need not be ours.
func PortsIn(folder string) (map[string]uint16, error) {
	path := filepath.Join(folder, portsName)
	text, err := readSmall(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, fmt.Errorf("read the remembered ports: %w", err)
	}
	var ports map[string]uint16
	if err := json.Unmarshal(text, &ports); err != nil {
		return nil, fmt.Errorf("read %s: %w: correct it, or delete it to go back to the default ports", path, err)
	}
	return ports, nil
}

// RememberPorts replaces what Ports returns.
func (d *Dir) RememberPorts(ports map[string]uint16) error {
	text, err := json.MarshalIndent(ports, "", "  ")
	if err != nil {
		return err
	}
	return atomicfile.Write(d.join(portsName), append(text, '\n'), 0o600)
}

// Describe returns what a backup of the catalog records of a folder. A broken
// file of ports is the server's to report, and no reason to go without a backup.
func Describe(folder string) (ports map[string]uint16, hasKey bool) {
	ports, _ = PortsIn(folder)
	_, err := os.Stat(MasterKeyPathIn(folder))
	return ports, err == nil
}
