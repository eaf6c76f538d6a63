package extents

import (
	"errors"
	"fmt"
	"math"
	"syscall"
	"unsafe"
)

// These and locator follow the kernel's linux/fiemap.h.
const (
	ioctlFIEMAP = 0xC020660B

	flagLast    = 0x1
	flagUnknown = 0x2 // It has no place yet.
	flagEncoded = 0x8
	flagInline  = 0x200
)

// locator is the request and its answer.
type locator struct {
	start, length           uint64
	flags, mapped, count, _ uint32

	extents [256]struct {
		logical, physical, length uint64
		_                         [2]uint64
		flags                     uint32
		_                         [3]uint32
	}
}

// locate appends the places of a file's blocks.
func (l *locator) locate(path string, spans []span) ([]span, error) {
	file, err := syscall.Open(path, syscall.O_RDONLY|syscall.O_CLOEXEC, 0)
	if err != nil {
		return spans, fmt.Errorf("open %s: %w", path, err)
	}
	defer syscall.Close(file)
	for offset := uint64(0); ; {
		l.start, l.length, l.flags, l.count = offset, math.MaxInt64-offset, 0, uint32(len(l.extents))
		switch _, _, errno := syscall.Syscall(syscall.SYS_IOCTL, uintptr(file), ioctlFIEMAP, uintptr(unsafe.Pointer(l))); errno {
		case 0:
		case syscall.EINTR:
			continue
		default:
			return spans, errors.ErrUnsupported
		}
		for _, e := range l.extents[:l.mapped] {
			if e.flags&flagEncoded != 0 { // btrfs gives the length before compression, which is up to 32 times that on disk.
				e.physical = 1<<63 | e.physical*32
			}
			if offset = e.logical + e.length; e.flags&(flagUnknown|flagInline) == 0 {
				spans = append(spans, span{e.physical, e.physical + e.length})
			}
		}
		if l.mapped == 0 || l.extents[l.mapped-1].flags&flagLast != 0 {
			return spans, nil
		}
	}
}
