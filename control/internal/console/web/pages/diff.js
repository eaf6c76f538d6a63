import { api } from '../lib/api.js'
import { h } from '../lib/dom.js'
import { paths } from '../lib/router.js'
import { button, copyButton } from '../ui/buttons.js'
import { badge, card, notice, table } from '../ui/content.js'
import { select } from '../ui/forms.js'
import { empty, live } from '../ui/states.js'

const tones = /** @type {const} */ ({ added: 'good', removed: 'bad', changed: 'warn' })

/** @type {Record<string, Tone>} */
const lineTones = { '+': 'good', '-': 'bad' }

/** @param {BranchContext} context */
export async function diffPage(context) {
  const { branch, project, signal } = context
  /** @type {Branch[]} */
  const active = await api.list(`/v1/projects/${project.id}/branches`, { signal, query: { status: 'active' } })
  const others = active.filter(({ id }) => id !== branch.id)
  if (others.length === 0) {
    return empty('branch', 'Nothing to compare with', 'A diff takes a second active branch.', h('a', { class: 'button', href: paths.project(project.id) }, 'Go to the branches'))
  }

  const against = select('against', others.map(({ id, slug }) => [id, slug]), branch.source_branch_id)
  const region = live(context,
    () => api.get(`/v1/branches/${branch.id}/diff`, { signal, query: { against: against.value } }),
    (diff) => diffView(diff, branch.slug, against.selectedOptions[0].text))
  against.addEventListener('change', region.reload)
  return [
    h('div', { class: 'row toolbar' }, h('label', { class: 'row' }, 'Compare with', against), button('Compare again', region.reload, { icon: 'refresh' })),
    region,
  ]
}

/**
 * @param {SchemaDiff} diff
 * @param {string} slug
 * @param {string} otherSlug
 */
function diffView({ identical, changes, diff, truncated }, slug, otherSlug) {
  if (identical) return empty('check', 'The schemas are the same', `${slug} and ${otherSlug} differ in no object. Rows are not compared.`)
  return [
    truncated && notice('warn', 'The difference is too large to show in full.'),
    card({ title: 'Changes', description: `What only ${slug} has is added, and what only ${otherSlug} has is removed.` }, table(changes, [
      { title: 'Change', cell: ({ change }) => badge(change, tones[change]) },
      { title: 'Kind', cell: ({ kind }) => kind },
      { title: 'Name', class: 'text', cell: ({ name }) => h('code', null, name) },
    ])),
    card({ title: 'Definitions', actions: copyButton('the diff', diff) }, definitions(diff).map(({ name, lines }) =>
      h('div', { class: 'diff' }, h('p', { class: 'hint' }, name), h('pre', null, lines.map((line) => h('span', { class: lineTones[line[0]] }, line, '\n')))))),
  ]
}

/**
 * Splits a unified diff by object. It counts a hunk's lines, since a removed SQL comment looks like a header.
 * @param {string} diff
 */
function definitions(diff) {
  /** @type {{name: string, lines: string[]}[]} */
  const objects = []
  let left = 0
  for (const line of diff.split('\n')) {
    const current = objects[objects.length - 1]
    const hunk = /^@@ -\d+,(\d+) \+\d+,(\d+) @@/.exec(line)
    if (left > 0) {
      current.lines.push(line)
      left -= line[0] === ' ' ? 2 : 1
    } else if (hunk) {
      left = Number(hunk[1]) + Number(hunk[2])
      if (current.lines.length > 0) current.lines.push(' …')
    } else if (line.startsWith('--- ')) {
      objects.push({ name: objectName(line), lines: [] })
    } else if (line.startsWith('+++ ') && !line.startsWith('+++ /dev/null')) {
      current.name = objectName(line)
    }
  }
  return objects
}

/** @param {string} header Such as "+++ main/table public.orders". */
function objectName(header) {
  return header.replace(/^... ("?)[^/]*\//, '$1')
}
