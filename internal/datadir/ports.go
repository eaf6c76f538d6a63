package datadir

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"axiomdb/internal/atomicfile"
)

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
