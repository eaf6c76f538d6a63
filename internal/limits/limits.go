// Package limits names the defaults and bounds that apply to a project.
package limits

// Values are the limits of one project.
type Values struct {
	// MaxBranches counts main. It is a new project's max_branches, and the most it may be set to.
	MaxBranches int32

	// NetworkMode and Lifespan, by env, are what a new project starts with.
	NetworkMode string
	Lifespan    struct{ Dev, Staging, Prod string }

	// PoolSize is in backends per branch and role.
	PoolSize Setting[int32]

	// StorageQuotaGiB is shared by all of a project's branches.
	StorageQuotaGiB Setting[float64]

	MaxDirectClients int
	MaxPooledClients int
	MaxNetworkRules  int32

	// MaxCopies is how many of a project's branches are copied at once.
	MaxCopies int

	// A spare is a copy built ahead of the branch that it may become. Only MaxSpares can differ between projects.
	MaxSpares, MaxClusterSpares, SpareRetentionMinutes int

	MaxScratchDatabases int
	// TempFileLimitMiB caps the temporary files of each backend.
	TempFileLimitMiB int

	// CopyTimeoutMinutes bounds a job that moves rows: a data copy, a backup or a restore.
	CopyTimeoutMinutes int

	// BackupIntervalHours is how often main is backed up; 0 for never.
	BackupIntervalHours int
	// BackupRetentionDays is for the backups that nobody asked for: scheduled ones, and those before a restore.
	BackupRetentionDays int
	MaxManualBackups    int

	// AllowedExtensions are the names, separated by commas, of those that the platform installs on request.
	AllowedExtensions string

	// The bounds of one call of the query route.
	QueryTimeoutSeconds, MaxQueryRows int

	MetricsRetentionDays        int
	UsageRetentionDays          int
	DeletedProjectRetentionDays int
	// AuditRetentionMonths is the platform's alone, because a partition holds every project's events.
	AuditRetentionMonths int

	// The API's rate limits, which are the platform's alone: per token, and per address.
	RequestsPerMinute, AuthFailuresPerMinute int
}

// Setting is a value that a project's owners choose within bounds.
type Setting[T int32 | float64] struct{ Default, Min, Max T }

// Defaults returns the limits that hold until an admin changes them.
func Defaults() Values {
	return Values{
		MaxBranches:      10,
		NetworkMode:      "restricted",
		Lifespan:         struct{ Dev, Staging, Prod string }{"7d", "1m", "1y"},
		PoolSize:         Setting[int32]{Default: 20, Min: 1, Max: 200},
		StorageQuotaGiB:  Setting[float64]{Default: 0.25, Min: 0.05, Max: 5},
		MaxDirectClients: 20,
		MaxPooledClients: 10_000,
		MaxNetworkRules:  1_000,
		MaxCopies:        3,

		MaxSpares:             2,
		MaxClusterSpares:      20,
		SpareRetentionMinutes: 24 * 60,

		MaxScratchDatabases: 20,
		TempFileLimitMiB:    1024,

		CopyTimeoutMinutes:  120,
		BackupIntervalHours: 24,
		BackupRetentionDays: 7,
		MaxManualBackups:    20,

		AllowedExtensions:   "postgis,vector",
		QueryTimeoutSeconds: 30,
		MaxQueryRows:        1000,

		RequestsPerMinute:     12_000,
		AuthFailuresPerMinute: 300,

		MetricsRetentionDays:        30,
		UsageRetentionDays:          400,
		DeletedProjectRetentionDays: 30,
		AuditRetentionMonths:        24,
	}
}
