package limits

import (
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"regexp"
	"slices"
	"strings"
)

const maxListSize = 2000

var nameList = regexp.MustCompile(`^([a-z0-9_-]{1,63}(, ?[a-z0-9_-]{1,63})*)?$`)

// Extensions returns the names in AllowedExtensions.
func (v *Values) Extensions() []string {
	return strings.Fields(strings.ReplaceAll(v.AllowedExtensions, ",", " "))
}

// Policy is a limit that admins may change. Its name is part of the API.
type Policy struct {
	Name, Description string
	PlatformOnly      bool

	// A policy value is a list of names in one string, or one of Choices, or else a number from Min to Max.
	IsList   bool
	Choices  []string
	Min, Max float64

	field any // its place in the Values that it was listed from
}

// Policies lists every policy value, with what it is in v.
func (v *Values) Policies() []Policy {
	const most = 1_000_000
	lifespans := []string{"7d", "1m", "6m", "1y", "forever"}
	number := func(name string, field any, least, most float64, description string) Policy {
		return Policy{Name: name, Description: description, Min: least, Max: most, field: field}
	}
	choice := func(name string, field *string, choices []string, description string) Policy {
		return Policy{Name: name, Description: description, Choices: choices, field: field}
	}
	perProject := []Policy{
		number("max_branches", &v.MaxBranches, 1, 1000, "A project's max_branches at its creation, and the most it may be set to."),
		number("min_storage_quota_gib", &v.StorageQuotaGiB.Min, 0.01, most, "The least that storage_quota_gib may be set to."),
		number("max_storage_quota_gib", &v.StorageQuotaGiB.Max, 0.01, most, "The most that storage_quota_gib may be set to."),
		number("max_pool_size", &v.PoolSize.Max, 1, 5000, "The most that pool_size may be set to."),
		number("max_direct_clients", &v.MaxDirectClients, 1, 5000, "Each branch's clients on the direct port."),
		number("max_pooled_clients", &v.MaxPooledClients, 1, most, "Each branch's clients on the pooled port."),
		number("max_network_rules", &v.MaxNetworkRules, 1, 10_000, "A project's network rules."),
		number("max_scratch_databases", &v.MaxScratchDatabases, 0, 1000, "The databases that a project's owner role may have created."),
		number("temp_file_limit_mib", &v.TempFileLimitMiB, 1, most, "The temporary files of each of a project's backends."),
		number("metrics_retention_days", &v.MetricsRetentionDays, 1, 400, "How long samples are kept."),
		number("usage_retention_days", &v.UsageRetentionDays, 1, 3660, "How long hourly usage records are kept."),
		number("deleted_project_retention_days", &v.DeletedProjectRetentionDays, 1, 3660, "How long a deleted project's record stays readable."),
		number("max_spares", &v.MaxSpares, 0, 100, "A project's sources that have a copy built ahead for their next branch; 0 for none."),
		number("copy_timeout_minutes", &v.CopyTimeoutMinutes, 1, 24*60, "How long a data copy, a backup or a restore may take."),
		number("backup_interval_hours", &v.BackupIntervalHours, 0, 30*24, "How often main is backed up; 0 for never."),
		number("backup_retention_days", &v.BackupRetentionDays, 1, 3660, "How long scheduled backups, and those taken before a restore, are kept."),
		number("max_manual_backups", &v.MaxManualBackups, 0, 1000, "The backups that a project's team has asked for and not deleted."),
		number("query_timeout_seconds", &v.QueryTimeoutSeconds, 1, 300, "How long a call of the query route may run."),
		number("max_query_rows", &v.MaxQueryRows, 1, 100_000, "The rows that a call of the query route returns."),
		{Name: "allowed_extensions", IsList: true, field: &v.AllowedExtensions, Description: "The extensions that the platform installs on request, separated by commas."},
	}
	platformOnly := []Policy{
		number("default_storage_quota_gib", &v.StorageQuotaGiB.Default, 0.01, most, "A new project's storage_quota_gib."),
		number("default_pool_size", &v.PoolSize.Default, 1, 5000, "A new project's pool_size."),
		choice("default_network_mode", &v.NetworkMode, []string{"restricted", "public_runtime", "public_all"}, "A new project's network_mode."),
		choice("default_lifespan_dev", &v.Lifespan.Dev, lifespans, "The default_lifespan of a new project in dev."),
		choice("default_lifespan_staging", &v.Lifespan.Staging, lifespans, "The default_lifespan of a new project in staging."),
		choice("default_lifespan_prod", &v.Lifespan.Prod, lifespans, "The default_lifespan of a new project in prod."),
		number("audit_retention_months", &v.AuditRetentionMonths, 2, 1200, "How many whole months of audit events are kept."),
		number("api_requests_per_minute", &v.RequestsPerMinute, 60, 100*most, "The requests of one token to one API server."),
		number("api_auth_failures_per_minute", &v.AuthFailuresPerMinute, 5, most, "The refused tokens from one address to one API server."),
		number("max_cluster_spares", &v.MaxClusterSpares, 0, 1000, "The copies built ahead in one cluster; 0 for none."),
		number("spare_retention_minutes", &v.SpareRetentionMinutes, 1, 30*24*60, "How long a copy built ahead waits for a branch."),
	}
	for i := range platformOnly {
		platformOnly[i].PlatformOnly = true
	}
	return append(perProject, platformOnly...)
}

// Value returns a number or a string.
func (p Policy) Value() any { return reflect.ValueOf(p.field).Elem().Interface() }

// Check says, in words for the user, why a decoded JSON value cannot be this policy's.
func (p Policy) Check(value any) error {
	if p.IsList {
		if text, isText := value.(string); !isText || len(text) > maxListSize || !nameList.MatchString(text) {
			return fmt.Errorf(`%s must be a string of lower-case names separated by commas, such as "postgis,vector", of at most %d characters`, p.Name, maxListSize)
		}
		return nil
	}
	if p.Choices != nil {
		if text, _ := value.(string); !slices.Contains(p.Choices, text) {
			return fmt.Errorf("%s must be one of %s", p.Name, strings.Join(p.Choices, ", "))
		}
		return nil
	}
	number, isNumber := value.(float64)
	_, fractional := p.field.(*float64)
	if isNumber && number >= p.Min && number <= p.Max && (fractional || number == math.Trunc(number)) {
		return nil
	}
	kind := "a whole number"
	if fractional {
		kind = "a number"
	}
	return fmt.Errorf("%s must be %s from %.10g to %.10g", p.Name, kind, p.Min, p.Max)
}

// Override sets a policy value from the JSON that the catalog holds. It passes over
// what this version cannot read, so one stray row takes no project down.
func (v *Values) Override(name string, value []byte) {
	for _, policy := range v.Policies() {
		if policy.Name == name {
			_ = json.Unmarshal(value, policy.field)
		}
	}
}

// Conflict is two policy values of which the lower has passed the upper.
type Conflict struct {
	Lower, Upper           string
	LowerValue, UpperValue float64
}

// Conflict returns the first pair of values that contradict each other, or nil.
// The defaults for new projects bind only the platform's values.
func (v *Values) Conflict(ofPlatform bool) *Conflict {
	quota := v.StorageQuotaGiB
	pairs := []Conflict{{"min_storage_quota_gib", "max_storage_quota_gib", quota.Min, quota.Max}}
	if ofPlatform {
		pairs = append(pairs,
			Conflict{"min_storage_quota_gib", "default_storage_quota_gib", quota.Min, quota.Default},
			Conflict{"default_storage_quota_gib", "max_storage_quota_gib", quota.Default, quota.Max},
			Conflict{"default_pool_size", "max_pool_size", float64(v.PoolSize.Default), float64(v.PoolSize.Max)})
	}
	for _, pair := range pairs {
		if pair.LowerValue > pair.UpperValue {
			return &pair
		}
	}
	return nil
}
