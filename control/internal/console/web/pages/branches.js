import { api } from '../lib/api.js'
import { h } from '../lib/dom.js'
import { bytes, dateTime, duration, gib, sentence } from '../lib/format.js'
import { actorNames } from '../lib/people.js'
import { mayCreateBranches } from '../lib/rights.js'
import { paths } from '../lib/router.js'
import { labelOf, networkModes } from '../lib/vocabulary.js'
import { button, menu } from '../ui/buttons.js'
import { badge, meter, notice, pageHeader, stat, status, table, time } from '../ui/content.js'
import { icon } from '../ui/icons.js'
import { empty, live } from '../ui/states.js'
import { branchActions, createBranch } from './branch-actions.js'
import { quotaNotice } from './quota.js'
import { branchStatus } from './server-state.js'

const soonMs = 86_400_000
const maxIndent = 6

/** @param {ProjectContext} context */
export async function branchesPage(context) {
  const { project, signal } = context
  const nameOf = await actorNames(context)
  const changed = () => tree.reload()

  async function load() {
    /** @type {[Project, Branch[]]} */
    const [current, branches] = await Promise.all([api.get(`/v1/projects/${project.id}`, { signal }), api.list(`/v1/projects/${project.id}/branches`, { signal })])
    // The minute is part of the data, so that the time left is drawn again.
    return { current, branches, minute: Math.floor(Date.now() / 60_000) }
  }

  /** @type {ReturnType<typeof live>} */
  const tree = live(context, load, ({ current, branches }) => [
    current.failure && notice('bad', sentence(current.failure)),
    quotaNotice(current),
    branches.length === 0 ? empty('branch', `This project is ${current.status}`, 'It has no branches.') : [
      summary(current),
      table(inTreeOrder(branches), [
        { title: 'Branch', class: 'tree', cell: treeCell },
        { title: 'Status', class: 'optional', cell: ({ branch }) => branchStatus(branch) },
        { title: 'Size', class: 'number optional', cell: ({ branch }) => (branch.storage_bytes ? bytes(branch.storage_bytes) : h('span', { class: 'muted', title: 'Not measured yet' }, '–')) },
        { title: 'Time left', cell: ({ branch }) => timeLeft(branch) },
        { title: 'Created', class: 'optional', cell: ({ branch }) => h('div', { class: 'muted clipped' }, time(branch.created_at), ' · ', nameOf(branch.created_by)) },
        { title: 'Actions', class: 'actions', cell: ({ branch }) => menu(`Actions for ${branch.slug}`, branchActions(context, branch, { changed, deleted: changed })) },
      ]),
      branches.length === 1 && h('p', { class: 'muted' }, 'A branch is a copy of main to try a migration or run tests on. It deletes itself when its time is up.'),
    ],
  ], 5000)

  return [
    pageHeader([project.name, project.status !== 'active' && status(project.status)], null,
      mayCreateBranches(context) && button('New branch', () => createBranch(context, null, changed), { kind: 'primary', icon: 'plus' })),
    tree,
  ]
}

/** @param {Project} project */
function summary(project) {
  return h('div', { class: 'stats' },
    stat('Branches', [project.branch_count, h('small', null, ` of ${project.max_branches}`)], meter('Branches', project.branch_count, project.max_branches)),
    stat('Storage', [bytes(project.storage_used_gib * gib), h('small', null, ` of ${bytes(project.storage_quota_gib * gib)}`)], meter('Storage', project.storage_used_gib, project.storage_quota_gib)),
    stat('Network', labelOf(networkModes, project.network_mode)),
    stat('Pool', [project.pool_size, h('small', null, ` in ${project.pool_mode} mode`)]))
}

/** @typedef {{branch: Branch, continues: boolean[], parent: boolean}} TreeRow continues says, for each level, whether a later sibling follows. */

/**
 * A branch whose source is gone starts a tree of its own. So does the oldest of a circle, which resets can make.
 * @param {Branch[]} branches Oldest first.
 */
function inTreeOrder(branches) {
  /** @type {TreeRow[]} */
  const rows = []
  const waiting = new Set(branches)
  const ids = new Set(branches.map(({ id }) => id))

  /** @type {(branch: Branch, continues: boolean[]) => void} */
  const visit = (branch, continues) => {
    waiting.delete(branch)
    const children = [...waiting].filter((other) => other.source_branch_id === branch.id)
    rows.push({ branch, continues, parent: children.length > 0 })
    children.forEach((child, at) => visit(child, [...continues, at < children.length - 1]))
  }
  for (const branch of branches) if (!ids.has(branch.source_branch_id ?? '')) visit(branch, [])
  for (const branch of waiting) visit(branch, [])
  return rows
}

/** @param {TreeRow} row */
function treeCell({ branch, continues, parent }) {
  const levels = continues.slice(-maxIndent)
  return h('div', { 'data-depth': continues.length },
    levels.map((more, level) => h('span', { class: `guide ${more ? 'through' : ''} ${level === levels.length - 1 ? 'elbow' : ''}` })),
    h('span', { class: `node ${parent ? 'parent' : ''}` }, icon(branch.protected ? 'database' : 'branch')),
    h('span', { class: 'row' },
      h('a', { class: 'name', href: paths.branch(branch.id) }, branch.slug),
      branch.protected && badge('protected'),
      !branch.protected && branch.holds !== 'schema' && badge(`${branch.holds} rows`, 'info'),
      Boolean(branch.warnings?.length) && badge('copy differs', 'warn'),
      (branch.status !== 'active' || branch.server_state !== 'running') && h('span', { class: 'narrow-only' }, branchStatus(branch))))
}

/** @param {Branch} branch */
function timeLeft({ expires_at }) {
  if (!expires_at) return h('span', { class: 'muted' }, 'Forever')
  const left = Date.parse(expires_at) - Date.now()
  return h('time', { datetime: expires_at, title: dateTime(expires_at), class: left < soonMs && 'toned warn' },
    left <= 0 ? 'None' : left < 60_000 ? 'Under a minute' : duration(left))
}
