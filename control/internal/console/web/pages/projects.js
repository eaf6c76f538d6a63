import { api } from '../lib/api.js'
import { h } from '../lib/dom.js'
import { paths } from '../lib/router.js'
import { pageHeader, table } from '../ui/content.js'

export async function projectsPage() {
  return [pageHeader('Projects'), table(await api.list('/v1/projects'), [{ title: 'Project', cell: (project) => h('a', { href: paths.project(project.id) }, project.name) }])]
}
