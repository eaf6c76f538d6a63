package postmaster

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

const (
	mebibyte      = 1 << 20
	gibibyte      = 1 << 30
	assumedMemory = gibibyte

	maxOptionLength = 4096

	fileHeader = "# axiomd rewrites this file at every start.\n"
	hbaFile    = fileHeader + "local all all scram-sha-256\nlocal replication " + superuser + " scram-sha-256\n"
)

// Option is one setting of PostgreSQL.
type Option struct{ Name, Value string }

var settingName = regexp.MustCompile(`^[a-z_][a-z0-9_]*(\.[a-z_][a-z0-9_]*)?$`)

// ParseOption reads "name=value". PostgreSQL itself judges the name and the value when it starts.
func ParseOption(text string) (Option, error) {
	if len(text) > maxOptionLength {
		return Option{}, fmt.Errorf("a setting has at most %d bytes", maxOptionLength)
	}
	name, value, found := strings.Cut(text, "=")
	name = strings.ReplaceAll(strings.ToLower(strings.TrimSpace(name)), "-", "_")
	if !found || !settingName.MatchString(name) {
		return Option{}, errors.New("write a setting as name=value, such as shared_buffers=2GB")
	}
	value = strings.TrimSpace(value)
	if strings.ContainsFunc(value, unicode.IsControl) {
		return Option{}, fmt.Errorf("the value of %s holds a control character", name)
	}
	if reason := whyFixed(name, strings.ToLower(value)); reason != "" {
		return Option{}, fmt.Errorf("%s cannot be changed: %s", name, reason)
	}
	return Option{name, value}, nil
}

func whyFixed(name, value string) string {
	const durability = "AxiomDB never risks committed data"
	switch name {
	case "fsync", "full_page_writes", "ignore_checksum_failure", "ignore_invalid_pages", "zero_damaged_pages":
		return durability
	case "synchronous_commit":
		if value == "off" || value == "false" || value == "no" || value == "0" {
			return durability + "; a session may still turn it off for itself"
		}
	case "listen_addresses", "port", "unix_socket_directories", "unix_socket_group", "unix_socket_permissions", "ssl":
		return "PostgreSQL listens only on its private socket; clients use --direct-listen and --pooled-listen"
	case "hba_file", "ident_file", "password_encryption":
		return "every login to PostgreSQL uses SCRAM"
	case "config_file", "data_directory", "external_pid_file", "include", "include_dir", "include_if_exists":
		return "axiomd manages PostgreSQL's files, under --data-dir and --host-dir"
	case "cluster_name":
		return "axiomd recognises each server's processes by it"
	case "log_line_prefix", "lc_messages":
		return "axiomd relies on it to keep query text out of its log"
	}
	return ""
}

// sizedSettings assumes that PostgreSQL shares the machine with little but axiomd.
func sizedSettings(memory uint64, options []Option) []Option {
	connections := 500
	if memory < 2*gibibyte {
		connections = 200
	}
	for _, option := range options {
		if n, err := strconv.Atoi(option.Value); err == nil && option.Name == "max_connections" {
			connections = n
		}
	}
	share := func(divisor, least, most uint64) string {
		return fmt.Sprintf("%dMB", min(max(memory/divisor, least), most)/mebibyte)
	}
	return []Option{
		{"recovery_init_sync_method", recoverySyncMethod},
		{"max_connections", strconv.Itoa(connections)},
		// The catalog and the worker log in as the superuser, and must get in when tenants fill the rest.
		{"superuser_reserved_connections", strconv.Itoa(min(40, connections/3))},
		{"shared_buffers", share(4, 32*mebibyte, 8*gibibyte)},
		{"effective_cache_size", share(2, 64*mebibyte, 1024*gibibyte)},
		{"maintenance_work_mem", share(32, 16*mebibyte, gibibyte)},
		{"work_mem", share(1024, 4*mebibyte, 32*mebibyte)},
		// A schema copy locks every table of its source.
		{"max_locks_per_transaction", "128"},
		{"password_encryption", "scram-sha-256"},
		{"log_min_error_statement", "panic"},
		// Ends the query of a client that has left.
		{"client_connection_check_interval", "2s"},
	}
}

// WriteSettings asks Config.Tuning anew and rewrites the settings file, which the caller then has
// PostgreSQL reload. ALTER SYSTEM would outrank Config.Options, and outlast a restart.
func (s *Server) WriteSettings() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	var tuning []Option
	if s.config.Tuning != nil {
		tuning = s.config.Tuning()
	}
	return s.folder.write(settingsName, settingsFile(MachineMemory(), slices.Concat(tuning, s.config.Options)))
}

// settingsFile relies on the last line for a name winning.
func settingsFile(memory uint64, options []Option) string {
	var file strings.Builder
	file.WriteString(fileHeader + "include '" + dataName + "/postgresql.conf'\n")
	quote := strings.NewReplacer(`'`, `''`, `\`, `\\`)
	for _, option := range append(sizedSettings(memory, options), options...) {
		fmt.Fprintf(&file, "%s = '%s'\n", option.Name, quote.Replace(option.Value))
	}
	return file.String()
}
