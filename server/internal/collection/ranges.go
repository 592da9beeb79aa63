package collection

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/redoubt-db/redoubt/server/internal/keyspace"
	"github.com/redoubt-db/redoubt/server/internal/listpack"
	"github.com/redoubt-db/redoubt/server/internal/members"
)

// CountBelowScore returns how many members have a lower score, or, with orEqual, no higher one.
func (z *SortedSet) CountBelowScore(score float64, orEqual bool) (count int) {
	below := func(held float64) bool { return held < score || orEqual && held == score }
	if z.large != nil {
		return z.large.order.search(func(it item) bool { return below(it.score) })
	}
	for at := z.packed.first(); at != listpack.None && below(unpackScore(z.packed.value(at))); at = z.packed.next(at) {
		count++
	}
	return count
}

// CountBelowMember is CountBelowScore by the members' bytes. It has a meaning only if all scores are equal.
func (z *SortedSet) CountBelowMember(member []byte, orEqual bool) (count int) {
	below := func(held Element) bool {
		order := compareElements(held, Element{Bytes: member})
		return order < 0 || orEqual && order == 0
	}
	if z.large != nil {
		return z.large.order.search(func(it item) bool { return below(Element{Bytes: z.large.table.Member(it.ref)}) })
	}
	for at := z.packed.first(); at != listpack.None && below(z.packed.name(at)); at = z.packed.next(at) {
		count++
	}
	return count
}

// Walk yields the members with ranks from from to just before to, the highest first if reverse.
func (z *SortedSet) Walk(from, to int, reverse bool, yield func(member Element, score float64) bool) {
	if z.large != nil {
		z.large.order.walk(from, to, reverse, func(it item) bool {
			return yield(Element{Bytes: z.large.table.Member(it.ref)}, it.score)
		})
		return
	}
	if from >= to {
		return
	}
	list, start := z.packed.list(), from
	if reverse {
		start = to - 1
	}
	at := list.Seek(2 * start)
	for left := to - from - 1; yield(list.Get(at), unpackScore(z.packed.value(at))) && left > 0; left-- {
		if reverse {
			at = list.Prev(list.Prev(at))
		} else {
			at = z.packed.next(at)
		}
	}
}

// RemoveRanks deletes the members with ranks from from to just before to.
func (z *SortedSet) RemoveRanks(from, to int) {
	switch {
	case from >= to:
	case z.large == nil:
		z.packed = z.packed.remove(z.packed.list().Seek(2*from), to-from)
	case to-from == z.Len():
		*z.large = *newRanking()
	default:
		for rank := to - 1; rank >= from; rank-- {
			z.large.removeAt(rank)
		}
	}
}

// Scored is a member with its score.
type Scored struct {
	Member []byte
	Score  float64
}

// Sort puts members in the order of a sorted set.
func Sort(scored []Scored) {
	slices.SortFunc(scored, func(a, b Scored) int {
		if a.Score != b.Score {
			return cmp.Compare(a.Score, b.Score)
		}
		return bytes.Compare(a.Member, b.Member)
	})
}

// SortedSetFrom returns a sorted set of distinct members that are in order.
func SortedSetFrom(sorted []Scored, limits Limits) SortedSet {
	var packed pairs
	var room [32]byte
	for _, s := range sorted {
		if len(sorted) > limits.Entries || !limits.admit(packed, s.Member) {
			large := newRanking()
			for rank, s := range sorted {
				value := encodeScore(s.Score)
				large.order.insert(rank, item{s.Score, large.table.Insert(s.Member, value[:])})
			}
			return SortedSet{large: large}
		}
		packed = pairs(packed.writable().Append(listpack.Text(s.Member)).Append(packScore(s.Score, room[:0])))
	}
	return SortedSet{packed: packed}
}

// Tally gathers members and their scores in constant time each, to be sorted once. The zero value is empty.
type Tally struct {
	table members.Table
}

// Add sets a member's score. If it has one already, combine gives the new one; it may be nil if that cannot be.
func (t *Tally) Add(member Element, score float64, combine func(held, score float64) float64) {
	var digits listpack.Digits
	text := member.Text(&digits)
	if ref := t.table.Find(text); ref != 0 {
		_, held := t.table.At(ref)
		value := encodeScore(combine(decodeScore(held), score))
		t.table.Overwrite(ref, value[:])
		return
	}
	value := encodeScore(score)
	t.table.Insert(text, value[:])
}

// Remove takes a member out, if it is there.
func (t *Tally) Remove(member Element) {
	var digits listpack.Digits
	removeFromTable(&t.table, member.Text(&digits))
}

// Sorted returns the members in order.
func (t *Tally) Sorted() []Scored {
	scored := make([]Scored, 0, t.table.Len())
	for member, value := range t.table.All {
		scored = append(scored, Scored{member, decodeScore(value)})
	}
	Sort(scored)
	return scored
}

// Full reports whether an Object is a collection that must not grow any more. See members.Table.Full.
func Full(object keyspace.Object) bool {
	table := tableOf(object)
	return table != nil && table.Full()
}
