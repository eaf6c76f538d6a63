// Package extents tells which blocks of a disk a folder's files take, and so how much folders have in common.
package extents

import (
	"cmp"
	"errors"
	"io/fs"
	"math/big"
	"os"
	"path/filepath"
	"slices"
)

// span is a range of a disk's bytes, without its end.
type span struct{ start, end uint64 }

// Folder describes the files directly in one folder.
type Folder struct {
	Bytes int64
	// Located is false if the file system does not tell where files lie.
	Located bool
	blocks  []span // merged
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
	f.blocks = merged(spans)
	return f, nil
}

// Share is how many of a folder's bytes lie in blocks that other folders have too.
type Share struct{ WithAny, WithEarlier int64 }

// Shares compares folders of one file system. Their bytes less WithEarlier count each block once.
func Shares(folders []Folder) []Share {
	type edge struct {
		at     uint64
		folder int
	}
	var edges []edge
	shares := make([]Share, len(folders))
	for i, f := range folders {
		for _, s := range f.blocks {
			edges = append(edges, edge{s.start, i}, edge{s.end, i})
			shares[i].WithAny += int64(s.end - s.start)
		}
		shares[i].WithEarlier = shares[i].WithAny
	}
	slices.SortFunc(edges, func(a, b edge) int { return cmp.Compare(a.at, b.at) })
	// All starts out as shared. Each stretch between two edges then goes to the first folder that has it.
	var holders big.Int
	var count int
	var from uint64
	for _, e := range edges {
		if count > 0 {
			first := &shares[holders.TrailingZeroBits()]
			if first.WithEarlier -= int64(e.at - from); count == 1 {
				first.WithAny -= int64(e.at - from)
			}
		}
		held := holders.Bit(e.folder)
		holders.SetBit(&holders, e.folder, 1-held)
		count, from = count+1-2*int(held), e.at
	}
	for i, f := range folders { // The last block of a file is not full.
		shares[i] = Share{min(shares[i].WithAny, f.Bytes), min(shares[i].WithEarlier, f.Bytes)}
	}
	return shares
}

// merged returns the same bytes in spans of which no two touch.
func merged(spans []span) (all []span) {
	slices.SortFunc(spans, func(a, b span) int { return cmp.Compare(a.start, b.start) })
	for _, s := range spans {
		if last := len(all) - 1; last >= 0 && s.start <= all[last].end {
			all[last].end = max(all[last].end, s.end)
		} else {
			all = append(all, s)
		}
	}
	return all
}
