package config

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/internal/datadir"
)

// Where a token can come from.
const (
	FromEnvironment = "AXIOMDB_TOKEN"
	FromLogin       = "axm login"
	FromDataFolder  = "admin.token"
)

var (
	// ErrNoServer says that nothing names a server.
	ErrNoServer = errors.New("axm knows of no server")
	// ErrBadURL marks an address that cannot be used.
	ErrBadURL = errors.New("bad address")
)

// Target is the server that a run talks to. Its Token is empty if there is none.
type Target struct {
	client.Config
	TokenSource string
	// Project is the one that `axm projects use` chose there.
	Project string
}

// Resolve finds the server and what is known of it, but for AXIOMDB_TOKEN. The first of these names it:
// url, AXIOMDB_URL, AXIOMDB_DATA_DIR, the latest login, and the default data folders.
func Resolve(url string) (Target, error) {
	file, err := Load()
	if err != nil {
		return Target{}, err
	}
	url = cmp.Or(url, os.Getenv("AXIOMDB_URL"))
	if url == "" && os.Getenv("AXIOMDB_DATA_DIR") == "" {
		url = file.Current
	}
	local, localErr := findLocal()
	if url == "" {
		if localErr != nil {
			return Target{}, localErr
		}
		url = local.URL
	}
	if url, err = client.ParseURL(url); err != nil {
		return Target{}, fmt.Errorf("%w: %w", ErrBadURL, err)
	}

	saved := file.Servers[url]
	target := Target{Config: client.Config{URL: url, Token: saved.Token}, TokenSource: FromLogin, Project: saved.Project}
	if saved.CA != "" {
		target.CA = []byte(saved.CA)
	}
	if localURL, _ := client.ParseURL(local.URL); localErr == nil && localURL == url {
		if err := local.complete(&target); err != nil {
			return Target{}, err
		}
	}
	if path := os.Getenv("AXIOMDB_CA_FILE"); path != "" {
		if target.CA, err = ReadCA(path); err != nil {
			return Target{}, fmt.Errorf("AXIOMDB_CA_FILE: %w", err)
		}
	}
	return target, nil
}

// localServer is one that runs in a data folder that we can read.
type localServer struct {
	datadir.Address
	folder string
}

func findLocal() (localServer, error) {
	if folder := os.Getenv("AXIOMDB_DATA_DIR"); folder != "" {
		address, err := datadir.AddressIn(folder)
		if err != nil {
			err = fmt.Errorf("AXIOMDB_DATA_DIR is %s: %w", folder, err)
		}
		return localServer{address, folder}, err
	}
	own, _ := datadir.Default() // Without a home there is still the system's.
	for _, folder := range []string{cmp.Or(own, datadir.SystemPath), datadir.SystemPath} {
		if address, err := datadir.AddressIn(folder); err == nil {
			return localServer{address, folder}, nil
		}
	}
	return localServer{}, ErrNoServer
}

// complete is only for the address that the folder names, so that admin.token goes to no other server.
func (l localServer) complete(target *Target) (err error) {
	target.Dial = l.dial
	if l.Trust != "" {
		// An operator's certificate may be closed to us, and the system's roots may do without it.
		trusted, _ := ReadCA(l.Trust)
		target.CA = append(target.CA, trusted...)
	}
	if target.Token == "" {
		target.TokenSource = FromDataFolder
		target.Token, err = datadir.AdminTokenIn(l.folder)
	}
	return err
}

// dial checks, once it is connected, that the port is still the server's.
func (l localServer) dial(ctx context.Context) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", l.Dial)
	if err != nil {
		return nil, err
	}
	if now, err := datadir.AddressIn(l.folder); err != nil || now.Dial != l.Dial {
		return nil, errors.Join(fmt.Errorf("the server of %s has stopped", l.folder), conn.Close())
	}
	return conn, nil
}
