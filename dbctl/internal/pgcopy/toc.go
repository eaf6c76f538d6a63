package pgcopy

// This file reads pg_dump's custom format. pg_restore can neither give one entry a
// search_path nor say why it failed, so a restore runs most entries itself.

import (
	"bufio"
	"compress/zlib"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"strconv"
	"strings"
)

const (
	// archiveStart begins an archive of format 1.x.
	archiveStart = "PGDMP\x01"

	// The minor versions of the format that PostgreSQL 15, 16 and 17 brought.
	format15, format16, format17 = 14, 15, 16

	customFormat     = 1
	rowsBlock        = 1
	largeObjectBlock = 3
	dumpTimeFields   = 7 // those of a struct tm
)

var errDamagedArchive = errors.New("the archive is damaged")

// contents is an archive's table of contents.
type contents struct {
	entries            []entry
	database           string // the source's name
	timeStart, timeEnd int64  // where the time of the dump is

	file       *os.File
	compressed bool
	next       *decoder         // at the first block of data that has not been found yet
	blocks     map[uint32]int64 // where the rows of an entry start
}

func readContents(file *os.File) (*contents, error) {
	d := newDecoder(file, 0)
	header := d.bytes(int64(len(archiveStart)) + 5)
	fields, isArchive := strings.CutPrefix(header, archiveStart)
	// These are the minor version, a revision, the sizes of an integer and of an offset, and the kind of archive.
	if !isArchive || len(fields) < 5 || fields[0] < format15 || fields[0] > format17 || fields[2] != 4 || fields[4] != customFormat {
		return nil, errors.New("read archive: it is not in a format of PostgreSQL 15 to 18")
	}
	c := &contents{file: file, next: d, blocks: map[uint32]int64{}}
	if fields[0] < format16 {
		c.compressed = d.int() != 0
	} else {
		c.compressed = d.byte() != 0
	}
	c.timeStart = d.offset
	for range dumpTimeFields {
		d.int()
	}
	c.timeEnd = d.offset
	c.database = d.text()
	d.skipTexts(2) // the versions of the server and of pg_dump
	for left := d.int(); left > 0 && d.err == nil; left-- {
		c.entries = append(c.entries, d.entry(fields[0]))
		d.skip(1 + int64(fields[3])) // The offset of its data, which a dump to a pipe lacks.
	}
	if d.err != nil {
		return nil, fmt.Errorf("read archive: %w", d.err)
	}
	return c, nil
}

func (d *decoder) entry(format byte) (e entry) {
	e.id = d.id()
	d.int() // whether it has data
	d.skipTexts(1)
	e.oid = d.number(d.text())
	e.name, e.kind = d.text(), d.text()
	d.int() // its section
	e.sql, e.dropSQL, e.copySQL = d.text(), d.text(), d.text()
	e.schema, e.tablespace, e.accessMethod = d.text(), d.text(), d.text()
	e.partitioned = format >= format17 && d.int() == 'p'
	e.owner = d.text()
	d.skipTexts(1)
	for id := d.text(); id != ""; id = d.text() {
		e.dependsOn = append(e.dependsOn, d.number(id))
	}
	return e
}

// rows returns an entry's rows as COPY takes them.
func (c *contents) rows(id uint32) (io.Reader, error) {
	for c.blocks[id] == 0 {
		if c.findBlock(); c.next.err != nil {
			return nil, c.next.err
		}
	}
	var rows io.Reader = &chunkReader{decoder: newDecoder(c.file, c.blocks[id])}
	if c.compressed {
		return zlib.NewReader(rows)
	}
	return rows, nil
}

// findBlock passes over the block that it found last, so that rows are not read twice before the first is loaded.
func (c *contents) findBlock() {
	d := c.next
	if len(c.blocks) > 0 {
		d.skipChunks()
	}
	for d.err == nil {
		switch kind, id := d.byte(), d.id(); kind {
		case rowsBlock:
			c.blocks[id] = d.offset
			return
		case largeObjectBlock:
			for d.int() != 0 {
				d.skipChunks()
			}
		default:
			d.fail(errDamagedArchive)
		}
	}
}

// chunkReader reads one block, which is a run of chunks that each start with their length.
type chunkReader struct {
	*decoder
	left  int64
	ended bool
}

func (r *chunkReader) Read(p []byte) (int, error) {
	filled := 0
	for filled < len(p) && !r.ended && r.err == nil { // Without compression each row is a chunk.
		if r.left <= 0 {
			r.left = r.int()
			r.ended = r.left == 0
			continue
		}
		part := p[filled:][:min(int64(len(p)-filled), r.left)]
		r.fill(part)
		filled, r.left = filled+len(part), r.left-int64(len(part))
	}
	switch {
	case r.err != nil:
		return 0, r.err
	case r.ended && filled == 0:
		return 0, io.EOF
	}
	return filled, nil
}

// decoder keeps its first error, and gives zeros from then on.
type decoder struct {
	in      *bufio.Reader
	offset  int64
	err     error
	scratch [5]byte
}

func newDecoder(file *os.File, offset int64) *decoder {
	return &decoder{in: bufio.NewReaderSize(io.NewSectionReader(file, offset, math.MaxInt64-offset), spoolBuffer), offset: offset}
}

func (d *decoder) fail(err error) {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errDamagedArchive
	}
	if d.err == nil {
		d.err = err
	}
}

func (d *decoder) fill(p []byte) {
	n, err := io.ReadFull(d.in, p)
	d.offset += int64(n)
	if d.fail(err); d.err != nil {
		clear(p)
	}
}

func (d *decoder) byte() byte {
	d.fill(d.scratch[:1])
	return d.scratch[0]
}

// int reads a sign and four bytes, the lowest first.
func (d *decoder) int() int64 {
	d.fill(d.scratch[:])
	n := int64(binary.LittleEndian.Uint32(d.scratch[1:]))
	if d.scratch[0] != 0 {
		return -n
	}
	return n
}

func (d *decoder) id() uint32 { return uint32(d.int()) } //nolint:gosec // It has four bytes.

// bytes grows with what it reads, so that a damaged length takes no memory.
func (d *decoder) bytes(length int64) string {
	var text strings.Builder
	for length > 0 && d.err == nil {
		part, err := d.in.Peek(int(min(length, spoolBuffer)))
		text.Write(part)
		d.fail(err)
		d.skip(int64(len(part)))
		length -= int64(len(part))
	}
	return text.String()
}

// text is empty for a null, whose length is -1.
func (d *decoder) text() string { return d.bytes(d.int()) }

func (d *decoder) number(text string) uint32 {
	number, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		d.fail(errDamagedArchive)
	}
	return uint32(number)
}

func (d *decoder) skip(length int64) {
	n, err := d.in.Discard(int(max(length, 0)))
	d.offset += int64(n)
	d.fail(err)
}

func (d *decoder) skipTexts(count int) {
	for range count {
		d.skip(d.int())
	}
}

func (d *decoder) skipChunks() {
	for length := d.int(); length != 0; length = d.int() {
		d.skip(length)
	}
}
