package daemon

import (
	"errors"
	"math"
	"net"

	"github.com/dustin/go-humanize"
	"github.com/spf13/pflag"

	"axiomdb/cmd/internal/listeners"
	"axiomdb/cmd/internal/platform"
	"axiomdb/internal/pg/postmaster"
)

func (f *settings) declareHost(set *pflag.FlagSet) {
	without := "(default: this worker runs none)"
	if f.Program == platform.Serve {
		without = "(default: host in the data folder, with the embedded cluster)"
	}
	set.StringVar(&f.HostDir, "host-dir", "", "`folder` for the servers of dedicated branches; best on XFS "+without)
	set.StringVar(&f.hostAddress, "host-address", "", "`host` or host:port at which gateways and API servers on other machines reach those servers")
	set.StringVar(&f.hostMemory, "host-memory", "", "`size` of the memory that those servers may take, such as 8GiB (default: three quarters of the machine's)")
	set.StringArrayVar(&f.pgOptions, "pg-option", nil, "a setting of those servers and of the embedded cluster, as `name=value`; repeatable")
}

func (f *settings) checkHost(set *pflag.FlagSet, check checker) {
	f.parseHost(check)
	// A worker that is no host passes over it, since workers often share one file of settings.
	if len(f.pgOptions) > 0 && !f.IsHost() && f.Program == platform.Serve && f.CatalogURL != "" {
		check("pg-option", errors.New("this program runs no server of its own: there is no embedded cluster, and no --host-dir"))
	}
	for _, flag := range []string{"host-address", "host-memory"} {
		if set.Changed(flag) && !f.IsHost() {
			check(flag, errors.New("this program is no host: give --host-dir too"))
		}
	}
}

func (f *settings) parseHost(check checker) {
	for _, text := range f.pgOptions {
		option, err := postmaster.ParseOption(text)
		check("pg-option", err)
		f.PGOptions = append(f.PGOptions, option)
	}
	if f.hostAddress != "" {
		address, err := parseHostAddress(f.hostAddress)
		check("host-address", quoting(f.hostAddress, err))
		f.HostAddress = &address
	}
	if f.hostMemory != "" {
		const least = 128 << 20
		bytes, err := humanize.ParseBytes(f.hostMemory)
		if err != nil || bytes < least || bytes > math.MaxInt64 {
			check("host-memory", quoting(f.hostMemory, errors.New("write a size of at least 128MiB, such as 8GiB")))
		}
		f.HostMemory = int64(bytes)
	}
}

// parseHostAddress refuses one for every interface, since others are told to connect to it.
func parseHostAddress(text string) (address listeners.Address, err error) {
	address = platform.DefaultHostAddress(text)
	if _, _, noPort := net.SplitHostPort(text); noPort == nil {
		if address, err = listeners.ParseAddress(text); err != nil {
			return address, err
		}
	}
	address.Host, err = listeners.ParsePublicHost(address.Host)
	return address, err
}
