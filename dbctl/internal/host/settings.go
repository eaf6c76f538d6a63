package host

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/internal/pg/postmaster"
)

const (
	mebibyte = 1 << 20

	// overhead is what a server takes beside its buffers: its other shared memory, its own processes and a few backends.
	overhead = 48 * mebibyte

	// reservedConnections are for jobs, samples and the API. Gateways count on this number.
	reservedConnections = 10

	statistics = "pg_stat_statements"
)

// size is what a kind of server is given.
type size struct {
	buffers, memory int64 // in bytes; the budget is charged memory
	connections     int
}

func sizeWith(buffers int64, connections int) size {
	return size{buffers: buffers, memory: buffers + overhead, connections: connections}
}

var memorySetting = regexp.MustCompile(`^(\d{1,12}) *(|B|kB|MB|GB|TB)$`)

// sizes lets the operator's options size a main. Its buffers are small otherwise, since many share the machine and its file cache.
func sizes(options []postmaster.Option, budget int64) (main, child size, err error) {
	main = sizeWith(min(max(budget/16, 32*mebibyte), 256*mebibyte), 300)
	child = sizeWith(min(main.buffers, 128*mebibyte), 120)
	for _, option := range options {
		switch option.Name {
		case "shared_buffers":
			match := memorySetting.FindStringSubmatch(option.Value)
			if match == nil {
				return main, child, fmt.Errorf("shared_buffers is %q: write a whole number and a unit, such as 2GB", option.Value)
			}
			count, _ := strconv.ParseInt(match[1], 10, 64) // The pattern has bounded it.
			main = sizeWith(count*map[string]int64{"": 8 << 10, "B": 1, "kB": 1 << 10, "MB": 1 << 20, "GB": 1 << 30, "TB": 1 << 40}[match[2]], main.connections)
		case "max_connections":
			if main.connections, err = strconv.Atoi(option.Value); err != nil || main.connections <= 2*reservedConnections {
				return main, child, fmt.Errorf("max_connections is %q: a host needs a number over %d", option.Value, 2*reservedConnections)
			}
		}
	}
	if main.memory > budget {
		return main, child, fmt.Errorf("one main takes %d MiB, and the host's memory is %d MiB: raise --host-memory, or lower shared_buffers", main.memory/mebibyte, budget/mebibyte)
	}
	return main, child, nil
}

func (h *Host) sizeOf(policy Policy) size {
	if policy.Main {
		return h.main
	}
	return h.child
}

// Sizes returns the max_connections of mains and children, and the bytes that the budget is charged for a main.
func (h *Host) Sizes() (mainConnections, childConnections int, mainMemory int64) {
	return h.main.connections, h.child.connections, h.main.memory
}

var (
	// ofTheHost are the settings of archiving and replication. With an operator's, every clone would archive into one place.
	ofTheHost = regexp.MustCompile(`^(archive_|recovery_|restore_command$|primary_|hot_standby|synchronous_standby_names$|synchronized_standby_slots$|` +
		`wal_level$|wal_keep_size$|max_wal_senders$|max_replication_slots$|max_(logical_replication|sync)_workers)`)

	// ofMainAlone size a server's memory.
	ofMainAlone = regexp.MustCompile(`^(shared_buffers|work_mem|maintenance_work_mem|autovacuum_work_mem|temp_buffers|wal_buffers|huge_pages|min_dynamic_shared_memory)$`)
)

// optionsOf relies on the last option of a name winning.
func (h *Host) optionsOf(major int, content Content, policy Policy, quarantined bool) (options []postmaster.Option) {
	set := func(name string, value any) {
		options = append(options, postmaster.Option{Name: name, Value: fmt.Sprint(value)})
	}
	if !policy.Main {
		set("work_mem", "4MB")
		set("maintenance_work_mem", "64MB")
		set("pg_stat_statements.max", 1000)
	}
	for _, option := range h.config.Options {
		if !ofTheHost.MatchString(option.Name) && (policy.Main || !ofMainAlone.MatchString(option.Name)) && !h.isOfOtherVersions(option.Name, major) {
			options = append(options, option)
		}
	}
	size := h.sizeOf(policy)
	set("shared_buffers", fmt.Sprint(size.buffers>>10, "kB"))
	set("max_connections", size.connections)
	set("superuser_reserved_connections", reservedConnections)
	set("recovery_init_sync_method", "fsync") // The other one would wait for every server's writes.
	set("max_logical_replication_workers", 0)
	if content.Logical { // Half are for history and clones, and for the time until a consumer too many is found.
		set("wal_level", "logical")
		set("max_replication_slots", 2*cluster.MaxConsumers)
		set("max_wal_senders", 2*cluster.MaxConsumers)
	}

	options = append(options, content.Preloads.options()...)
	libraries := h.libraries(major, content.Preloads)
	if quarantined && len(libraries) > 0 {
		set("max_worker_processes", 0)
	}
	if slices.Contains(h.Extensions()[major], statistics) {
		libraries = append(libraries, statistics)
	}
	set("shared_preload_libraries", strings.Join(libraries, ","))
	return options
}
