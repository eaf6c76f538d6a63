import { api } from '../lib/api.js'
import { h } from '../lib/dom.js'
import { paths } from '../lib/router.js'
import { pageHeader, table } from '../ui/content.js'

/** @param {ProjectContext} context */
export async function branchesPage({ project }) {
  return [pageHeader('Branches'), table(await api.list(`/v1/projects/${project.id}/branches`), [{ title: 'Branch', cell: (branch) => h('a', { href: paths.branch(branch.id) }, branch.slug) }])]
}
