package command

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
	"axiomdb/internal/atomicfile"
)

func (a *app) backupsDownloadCommand() *cobra.Command {
	var output string
	cmd := &cobra.Command{
		Use:   "download BACKUP",
		Short: "Save a backup's archive for pg_restore, and verify its checksum",
		Args:  arguments(1, 1), ValidArgsFunction: firstArgument(a.completeBackups),
		RunE: a.onBackup(func(ctx context.Context, source backup) error {
			if output == "-" {
				if a.out.Terminal() || a.out.JSON {
					return usagef("an archive cannot go to a terminal, or into JSON").withHint("Pipe it into pg_restore, or name a file with --output.")
				}
				return a.download(ctx, source, os.Stdout)
			}
			path, err := a.outputPath(ctx, source, output)
			if err != nil {
				return err
			}
			if err := a.downloadFile(ctx, source, path); err != nil {
				return err
			}
			return a.out.Result(map[string]any{"path": path, "backup": source}, func() {
				a.out.Done("Saved %s as %s (%s), with the right checksum.", source, path, render.OptionalBytes(source.SizeBytes).Text)
			})
		}),
	}
	cmd.Flags().StringVarP(&output, "output", "o", "", "the `file` or folder to write to, or - for standard output (default ID.dump)")
	return cmd
}

// outputPath returns the file to write, once the user has agreed to lose one that is there.
func (a *app) outputPath(ctx context.Context, source backup, output string) (string, error) {
	path := cmp.Or(output, ".")
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		path = filepath.Join(path, filepath.Base(source.ID)+".dump")
	}
	info, err := os.Stat(path)
	if err != nil {
		return path, nil // If it cannot be made either, the attempt says why.
	}
	if !info.Mode().IsRegular() {
		return "", usagef("%s is not a regular file", path).withHint("To write to a pipe or a device, redirect `--output -`.")
	}
	if err := a.confirm(ctx, filepath.Base(path), "replace the file %s", path); err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(path)
}

// downloadFile gives the file its name only once it is whole. Only its owner can read it.
func (a *app) downloadFile(ctx context.Context, source backup, path string) error {
	file, err := os.CreateTemp(filepath.Dir(path), ".axm-download-*")
	if err != nil {
		return fmt.Errorf("write %s: %w", path, errors.Unwrap(err))
	}
	defer os.Remove(file.Name())
	defer file.Close()
	if err := a.download(ctx, source, file); err != nil {
		return err
	}
	if err := file.Sync(); err != nil {
		return err
	}
	return atomicfile.Rename(file.Name(), path)
}

func (a *app) download(ctx context.Context, source backup, file io.Writer) error {
	show := a.out.Progress("Downloading " + source.ID)
	size := *cmp.Or(source.SizeBytes, new(int64))
	err := a.api.Download(ctx, client.Path("backups", source.ID, "download"), source.SHA256, file, func(done int64) { show("", done, size) })
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return a.explain(err).withHint("Try again. If the archive is damaged, `axm backups get %s` says so.", source.ID)
	}
	return err
}
