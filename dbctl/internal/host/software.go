package host

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/pg/postmaster"
	"axiomdb/internal/pg/wal"
)

// software is what is installed on the machine.
type software struct {
	found     atomic.Pointer[installed]
	templates sync.Mutex
}

type installed struct {
	tools      []pgtools.Tools
	extensions map[int][]string
	// versionsOf names the versions that know each setting. It is filled only if the operator has options and several versions.
	versionsOf map[string][]int
}

// RefreshSoftware notices what has been installed.
func (h *Host) RefreshSoftware() {
	found := &installed{tools: pgtools.Servers(h.config.ToolsDir), extensions: map[int][]string{}, versionsOf: map[string][]int{}}
	for _, tools := range found.tools {
		found.extensions[tools.Major] = extensionsOf(tools)
		if len(found.tools) == 1 || len(h.config.Options) == 0 {
			continue
		}
		settings, _ := tools.Command(context.Background(), "postgres", "--describe-config").Output() // Then the start says what is wrong.
		for line := range strings.Lines(strings.ToLower(string(settings))) {
			name, _, _ := strings.Cut(line, "\t")
			found.versionsOf[name] = append(found.versionsOf[name], tools.Major)
		}
	}
	h.software.found.Store(found)
}

// isOfOtherVersions reports whether a setting would keep this version from starting, although another takes it.
func (h *Host) isOfOtherVersions(setting string, major int) bool {
	versions := h.software.found.Load().versionsOf[setting]
	return len(versions) > 0 && !slices.Contains(versions, major)
}

// extensionsOf looks where pg_config says or, since some systems pack that apart, where Red Hat keeps them.
func extensionsOf(tools pgtools.Tools) []string {
	share := filepath.Join(tools.Dir, "..", "share")
	if output, err := tools.Command(context.Background(), "pg_config", "--sharedir").Output(); err == nil {
		share = strings.TrimSpace(string(output))
	}
	names := []string{}
	entries, _ := os.ReadDir(filepath.Join(share, "extension")) // Without the folder there are none.
	for _, entry := range entries {
		if name, found := strings.CutSuffix(entry.Name(), ".control"); found && !strings.Contains(name, "--") {
			names = append(names, name)
		}
	}
	return names
}

// Versions returns the major versions that the host can run, with the one for new projects first.
func (h *Host) Versions() (majors []int) {
	for _, tools := range h.software.found.Load().tools {
		majors = append(majors, tools.Major)
	}
	return majors
}

// VersionOf returns a server's major version, or 0 if its folder does not tell.
func (h *Host) VersionOf(serverID string) (major int) {
	if current := h.Status(serverID).Current; current != nil {
		major, _ = postmaster.MajorIn(h.path(serversName, serverID, current.Folder)) // Its start says what is wrong.
	}
	return major
}

// Extensions returns the names of those that each version has. The caller must not change them.
func (h *Host) Extensions() map[int][]string { return h.software.found.Load().extensions }

// Tools returns the programs of a version or, for 0, of the one for new projects.
func (h *Host) Tools(major int) (pgtools.Tools, error) {
	all := h.software.found.Load().tools
	if i := slices.IndexFunc(all, func(t pgtools.Tools) bool { return major == 0 || t.Major == major }); i >= 0 {
		return all[i], nil
	}
	return pgtools.FindServer("", major)
}

// template returns the folder of an empty server, which it makes on first use.
func (h *Host) template(ctx context.Context, tools pgtools.Tools) (string, error) {
	h.software.templates.Lock()
	defer h.software.templates.Unlock()
	dir := h.path(templatesName, strconv.Itoa(tools.Major))
	if postmaster.Exists(dir) {
		return dir, nil
	}
	config := postmaster.Config{
		Name: "the empty server that branches start from", Dir: dir, FindTools: func(int) (pgtools.Tools, error) { return tools, nil },
		Password: h.config.Password, InitArgs: []string{fmt.Sprint("--wal-segsize=", wal.SegmentBytes/mebibyte)},
		SetUp: []string{
			"REVOKE ALL ON DATABASE postgres, template0, template1 FROM PUBLIC",
			// The owner role can read all statements that are kept, and the superuser's hold passwords.
			"ALTER ROLE postgres SET pg_stat_statements.track = none",
			// An extension's worker runs as the superuser, and must not find names on the path that a branch has set.
			"ALTER ROLE postgres SET search_path = pg_catalog, pg_temp",
		},
		Disposable: h.config.Disposable, Logger: h.config.Logger,
	}
	if slices.Contains(h.Extensions()[tools.Major], statistics) {
		// As a built-in view it is in every database, and in no dump, diff or list of extensions that a migration tool reads.
		const extension = "(SELECT oid FROM pg_extension WHERE extname = '" + statistics + "')"
		config.SetUpTemplates = []string{
			"SET allow_system_table_mods = on",
			"CREATE EXTENSION " + statistics + " SCHEMA pg_catalog",
			"DELETE FROM pg_depend WHERE refclassid = 'pg_extension'::regclass AND refobjid = " + extension + " OR classid = 'pg_extension'::regclass AND objid = " + extension,
			"DELETE FROM pg_description WHERE classoid = 'pg_extension'::regclass AND objoid = " + extension,
			"DELETE FROM pg_extension WHERE oid = " + extension,
		}
	}
	// Not under ctx alone, or a caller with little time would never get further.
	if err := postmaster.Create(h.life, config); err != nil {
		return "", err
	}
	return dir, ctx.Err()
}
