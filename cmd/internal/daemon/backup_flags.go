package daemon

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"axiomdb/internal/duration"
	"axiomdb/internal/store"
)

func (f *settings) declareBackups(set *pflag.FlagSet) {
	set.StringVar(&f.BackupDir, "backup-dir", "", "`folder` for new backups (default: backups in the data folder)")
	set.StringVar(&f.bucket.URL, "backup-s3-url", "", "S3 bucket for new backups, as a `URL`: https://HOST/BUCKET[/PREFIX]")
	set.StringVar(&f.bucket.Region, "backup-s3-region", "", "that bucket's `region` (default: asked of the server)")
	set.StringVar(&f.bucket.AccessKey, "backup-s3-access-key", "", "that bucket's access `key`; only in the environment")
	set.StringVar(&f.bucket.SecretKey, "backup-s3-secret-key", "", "that bucket's secret `key`; only in the environment")
	for _, name := range []string{"backup-s3-access-key", "backup-s3-secret-key"} {
		set.Lookup(name).Annotations = map[string][]string{variableOnly: nil}
	}
	f.bucket.Timeout = store.DefaultTimeout
	set.Var((*duration.Flag)(&f.bucket.Timeout), "backup-s3-timeout", "how long that bucket may be silent before a request fails")
}

// checkBackups returns the bucket, or nil if there is none.
func (f *settings) checkBackups(set *pflag.FlagSet, check checker) *store.Bucket {
	if f.bucket.URL == "" {
		set.Visit(func(flag *pflag.Flag) {
			if strings.HasPrefix(flag.Name, "backup-s3-") && flag.Name != "backup-s3-url" {
				check(flag.Name, errors.New("it needs --backup-s3-url"))
			}
		})
		return nil
	}
	err := f.bucket.Check()
	if errors.Is(err, store.ErrNoCredentials) {
		err = fmt.Errorf("%w: set %s and %s", err, variableOf("backup-s3-access-key"), variableOf("backup-s3-secret-key"))
	}
	check("backup-s3-url", err)
	if f.bucket.Timeout < time.Second {
		check("backup-s3-timeout", errors.New("it must be at least 1s"))
	}
	return &f.bucket
}
