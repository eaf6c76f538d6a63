package dedicated

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os/exec"
	"strings"
	"time"

	"axiomdb/dbctl/internal/history"
	"axiomdb/dbctl/internal/host"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/diskspace"
)

const reportInterval = 5 * time.Second

// followPolicies hears of the same changes as gateways do.
func (h *Host) followPolicies(ctx context.Context) {
	read := func(projectID *string) { _ = h.readPolicies(ctx, projectID) } // A chore repeats it.
	catalog.Listen(ctx, h.DB.Pool, catalog.RoutesChannel, func() { read(nil) }, func(projectID string) {
		if projectID != "" {
			read(&projectID)
		}
	})
}

// readPolicies reads those of one project, or of all. It also finds the branches whose folders are missing.
func (h *Host) readPolicies(ctx context.Context, projectID *string) error {
	if h.replaced.Load() { // Its successor's branches would seem to be missing.
		return nil
	}
	h.reading.Lock()
	defer h.reading.Unlock()
	ctx, cancel := context.WithTimeout(ctx, catalog.Timeout)
	defer cancel()
	rows, err := h.DB.ListServersOnHost(ctx, h.ID(), projectID)
	for _, row := range rows {
		h.servers.SetPolicy(row.ServerID, policyOf(row.Protected, row.SleepAfterSeconds, row.MainSleeps))
		if row.Status != catalog.Failed && row.Status != catalog.Deleting {
			h.history.SetPolicy(history.Policy{
				ProjectID: row.ProjectID, BranchID: row.ID, ServerID: row.ServerID, Days: db.HistoryDays(row.HistoryDays, row.Protected, row.WantsHistory),
			})
		}
		if row.Status == catalog.Active && row.ServerState != string(host.Failed) && projectID == nil && h.servers.Status(row.ServerID).Current == nil {
			err = errors.Join(err, h.DB.FailMissingServer(ctx, row.ServerID))
		}
	}
	h.policyChanged.Raise()
	return err
}

// saveStates writes those that have changed.
func (h *Host) saveStates(ctx context.Context) error {
	h.saving.Lock()
	defer h.saving.Unlock()
	if h.replaced.Load() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, catalog.Timeout)
	defer cancel()
	present := map[string]bool{}
	for _, server := range h.servers.All() {
		present[server.ID] = true
		saved := h.saved[server.ID]
		if server.Current == nil || saved.State == server.State && (server.State == host.Running || saved.UsedAt.Equal(server.UsedAt)) {
			continue
		}
		if err := h.DB.SaveServerState(ctx, string(server.State), &server.UsedAt, server.ID); err != nil {
			return fmt.Errorf("record the state of a server: %w", err)
		}
		h.saved[server.ID] = server
	}
	maps.DeleteFunc(h.saved, func(id string, _ host.Status) bool { return !present[id] })
	return nil
}

// saveReport stops every server for good if it finds that the host has been replaced.
func (h *Host) saveReport(ctx context.Context) error {
	report := db.SaveHostReportParams{ID: h.ID(), FolderID: h.FolderID(), Offered: h.Offered, Address: h.Address, CopyOnWrite: h.servers.CopyOnWrite()}
	space, err := diskspace.Of(h.Dir())
	if report.FreeBytes, report.SizeBytes = space.Free, space.Size; err != nil {
		report.Error = catalog.Shorten(err.Error())
	}
	report.MemoryBytes, report.MemoryUsedBytes = h.servers.Memory()
	mainConnections, childConnections, mainMemory := h.servers.Sizes()
	report.MainConnections, report.ChildConnections, report.MainMemoryBytes = int32(mainConnections), int32(childConnections), mainMemory
	saveCtx, cancel := context.WithTimeout(ctx, catalog.Timeout)
	defer cancel()
	found, err := h.DB.SaveHostReport(saveCtx, report)
	if err != nil || found > 0 {
		return err
	}
	if !h.replaced.Swap(true) {
		close(h.whenReplaced)
		err = h.servers.Close(ctx)
	}
	return errors.Join(h.errReplaced(), err)
}

func (h *Host) saveSoftware(ctx context.Context) error {
	locales, _ := exec.CommandContext(ctx, "locale", "-a").Output() // A system without the program has only C.
	software := db.SaveHostSoftwareParams{
		ID: h.ID(), FolderID: h.FolderID(), Versions: []int32{}, Extensions: h.servers.Extensions(),
		Locales: append([]string{}, strings.Fields(catalog.Storable(string(locales)))...),
	}
	for _, major := range h.servers.Versions() {
		software.Versions = append(software.Versions, int32(major))
	}
	return h.DB.SaveHostSoftware(ctx, software)
}
