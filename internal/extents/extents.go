// Package extents tells which blocks of a disk a folder's files take, and so how much folders have in common.
package extents

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

// span is a range of a disk's bytes, without its end.
type span struct{ start, end uint64 }

// set is in order, and no two of its spans touch.
type set []span

// Folder describes the files directly in one folder.
type Folder struct {
	Bytes int64
	// Located is false if the file system does not tell where files lie.
	Located bool
	blocks  set
}

// Read passes over what is removed meanwhile, and takes a missing folder for an empty one.
func Read(dir string) (Folder, error) {
	f := Folder{Located: true}
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return f, err
	}
	var spans []span
	var files locator
	for _, entry := range entries {
		info, err := entry.Info()
		if err == nil {
			if f.Bytes += info.Size(); f.Located && info.Size() > 0 {
				spans, err = files.locate(filepath.Join(dir, entry.Name()), spans)
			}
		}
		if errors.Is(err, errors.ErrUnsupported) {
			f.Located = false
		} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return f, err
		}
	}
	slices.SortFunc(spans, func(a, b span) int { return cmp.Compare(a.start, b.start) })
	f.blocks = union(spans, nil)
	return f, nil
}

// Share is how many of a folder's bytes lie in blocks that other folders have too.
type Share struct{ WithAny, WithEarlier int64 }

// Shares compares folders of one file system. Their bytes less WithEarlier count each block once.
func Shares(folders []Folder) []Share {
	shares := make([]Share, len(folders))
	var once, twice set
	for i, f := range folders {
		common := intersection(f.blocks, once)
		shares[i].WithEarlier = min(common.bytes(), f.Bytes)
		once, twice = union(once, f.blocks), union(twice, common)
	}
	for i, f := range folders {
		shares[i].WithAny = min(intersection(f.blocks, twice).bytes(), f.Bytes)
	}
	return shares
}

func (s set) bytes() (sum int64) {
	for _, span := range s {
		sum += int64(span.end - span.start)
	}
	return sum
}

// union needs only that the spans of each are in the order of their starts.
func union(a, b []span) (all set) {
	for len(a) > 0 || len(b) > 0 {
		if len(a) == 0 || len(b) > 0 && b[0].start < a[0].start {
			a, b = b, a
		}
		if last := len(all) - 1; last >= 0 && a[0].start <= all[last].end {
			all[last].end = max(all[last].end, a[0].end)
		} else {
			all = append(all, a[0])
		}
		a = a[1:]
	}
	return all
}

func intersection(a, b set) (common set) {
	for len(a) > 0 && len(b) > 0 {
		if b[0].end < a[0].end {
			a, b = b, a
		}
		if start := max(a[0].start, b[0].start); start < a[0].end {
			common = append(common, span{start, a[0].end})
		}
		a = a[1:]
	}
	return common
}
