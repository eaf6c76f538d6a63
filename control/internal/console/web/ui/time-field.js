import { fill, h } from '../lib/dom.js'
import { dateTime, messageOf, relative } from '../lib/format.js'
import { field, fieldError, input } from './forms.js'

const minuteMs = 60_000
const dayMs = 24 * 60 * minuteMs
const shape = /^(?:(\d{4}-\d\d-\d\d)[ T])?(\d\d?):(\d\d)(:\d\d(?:\.\d+)?)?(Z|[+-]\d\d:\d\d)?$/

/**
 * A field for a time in the past, which shows the instant that it understands. It takes the times that axm prints.
 * @param {string} name
 * @param {string} hint
 */
export function timeField(name, hint) {
  const understood = h('output')
  const control = input(name, { required: true, placeholder: wallClock(Date.now()).slice(0, 19).replace('T', ' '), oninput: explain })
  const read = () => parse(name, control.value)

  function explain() {
    try {
      const at = read()
      fill(understood, `Understood as ${dateTime(at)}, ${relative(at)}.`)
    } catch (error) {
      fill(understood, shape.test(control.value.trim()) && messageOf(error))
    }
  }

  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone
  return { read, element: field(`Time in ${zone}`, control, [`Such as 14:03:27, with a date if it is over a day ago. ${hint}`, h('br'), h('strong', null, understood)]) }
}

/**
 * @param {string} name Of the field.
 * @param {string} text
 * @returns {string} RFC 3339.
 */
function parse(name, text) {
  const [, date, hour, minute, seconds = ':00', offset] = shape.exec(text.trim().toUpperCase()) ?? []
  const clock = `${hour?.padStart(2, '0')}:${minute}${seconds}`
  const now = wallClock(Date.now())
  const day = date ?? new Date(Date.parse(now) - (clock > now.slice(11) ? dayMs : 0)).toISOString().slice(0, 10)
  const wall = Date.parse(`${day}T${clock}Z`)
  // Browsers read 30 February as a day in March.
  if (Number.isNaN(wall) || !new Date(wall).toISOString().startsWith(day) || (offset && !date)) {
    throw fieldError(name, 'A time looks like 14:03, 2030-01-31 14:03:27 or 2030-01-31T14:03:27Z.')
  }
  const readings = (offset ? [offset] : offsetsAt(wall)).map((each) => `${day}T${clock}${each}`)
  if (readings.length === 0) throw fieldError(name, 'The clocks here skip that time, as they go forward for daylight saving.')
  if (readings.length > 1) throw fieldError(name, `The clocks here show that time twice, as daylight saving ends. Write ${readings.join(' or ')}.`)
  return readings[0]
}

/**
 * What the local clocks show at an instant, written as a time in UTC.
 * @param {number} instant
 */
function wallClock(instant) {
  return new Date(instant - new Date(instant).getTimezoneOffset() * minuteMs).toISOString()
}

/**
 * The offsets, such as +01:00, under which the local clocks show wall: two where they go back, and none where they go forward.
 * @param {number} wall
 */
function offsetsAt(wall) {
  return [...new Set([wall - dayMs, wall + dayMs].map((near) => new Date(near).getTimezoneOffset()))]
    .filter((behind) => new Date(wall + behind * minuteMs).getTimezoneOffset() === behind)
    .map((behind) => (behind > 0 ? '-' : '+') + new Date(Math.abs(behind) * minuteMs).toISOString().slice(11, 16))
}
