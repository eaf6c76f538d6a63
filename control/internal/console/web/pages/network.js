import { api } from '../lib/api.js'
import { h } from '../lib/dom.js'
import { actorNames } from '../lib/people.js'
import { labelOf, networkModes } from '../lib/vocabulary.js'
import { button } from '../ui/buttons.js'
import { badge, card, pageHeader, table, time } from '../ui/content.js'
import { formDialog } from '../ui/dialogs.js'
import { choices, field, input, select } from '../ui/forms.js'
import { empty, live } from '../ui/states.js'
import { toast } from '../ui/toast.js'

/** @type {[string, string][]} */
const ports = [['both', 'Both'], ['runtime', 'Pooled'], ['direct', 'Direct']]

/** @type {[string, string][]} */
const ruleLives = [['1h', 'In 1 hour'], ['8h', 'In 8 hours'], ['7d', 'In 7 days'], ['30d', 'In 30 days'], ['', 'Never']]

/** @param {ProjectContext} context */
export async function networkPage(context) {
  const { project, me, can, signal } = context
  const path = `/v1/projects/${project.id}/network/rules`
  const [address, nameOf] = await Promise.all([api.get('/v1/network/current-ip', { signal }), actorNames(context)])
  const [, modeName, modeExplanation] = networkModes.find(([mode]) => mode === project.network_mode) ?? []

  /** @type {ReturnType<typeof live>} */
  const rules = live(context, () => api.list(path, { signal }), (/** @type {NetworkRule[]} */ list) => list.length === 0
    ? empty('globe', 'No rules', project.network_mode === 'restricted' ? 'Until there is one, no address can connect to this project’s databases.' : 'Only the public ports can be reached.')
    : table(list, [
      { title: 'Address', class: 'text', cell: (rule) => [
        h('div', { class: 'row' }, h('code', null, rule.cidr), rule.cidr === address.suggested_cidr && badge('your address', 'good')),
        h('div', { class: 'hint' }, rule.label),
      ] },
      { title: 'Ports', class: 'optional', cell: (rule) => labelOf(ports, rule.ports) },
      { title: 'Expires', cell: (rule) => (rule.expires_at ? time(rule.expires_at) : h('span', { class: 'muted' }, 'Never')) },
      { title: 'Added by', class: 'optional', cell: (rule) => h('div', { class: 'muted clipped' }, nameOf(rule.created_by)) },
      { title: 'Actions', class: 'actions', cell: (rule) => can(rule.created_by === me.id ? 'developer' : 'owner')
        && button('Remove', () => removeRule(path, rule, rules.reload), { kind: 'quiet', small: true, name: `Remove ${rule.cidr}` }) },
    ]), 15_000)

  return [
    pageHeader('Network', 'Which addresses may reach this project’s databases.', can('developer') && [
      button('Add a rule', () => addRule(context, path, '', rules.reload), { icon: 'plus' }),
      button('Allow my address', () => addRule(context, path, address.ip, rules.reload), { kind: 'primary' }),
    ]),
    card({ title: `Mode: ${modeName}`, description: modeExplanation, actions: can('owner') && button('Change mode', () => changeMode(context)) }),
    rules,
    h('p', { class: 'hint' }, 'The server sees you at ', h('code', null, address.ip), '. If a login is refused, its error names the address that the gateway saw, which can differ.'),
  ]
}

/**
 * @param {ProjectContext} context
 * @param {string} path
 * @param {string} ownAddress Empty for a rule about any other.
 * @param {() => unknown} done
 */
function addRule({ can, me }, path, ownAddress, done) {
  formDialog({
    title: ownAddress ? 'Allow my address' : 'Add a rule',
    fields: [
      field('Address', input('cidr', { required: true, value: ownAddress, placeholder: '203.0.113.7' }),
        can('owner') ? 'One IPv4 or IPv6 address, or a range such as 10.0.0.0/24.' : 'One IPv4 or IPv6 address. Only owners add ranges.'),
      field('Label', input('label', { maxlength: 200, value: ownAddress && me.name, placeholder: 'Optional' })),
      h('div', { class: 'columns' }, field('Ports', select('ports', ports)), field('Expires', select('expires_in', ruleLives, ownAddress && '8h'))),
    ],
    submit: 'Allow',
    action: (rule) => api.post(path, { ...rule, cidr: rule.cidr.trim(), expires_in: rule.expires_in || undefined }),
    done({ cidr }) {
      toast(`Allowed ${cidr}.`)
      return done()
    },
  })
}

/**
 * @param {string} path
 * @param {NetworkRule} rule
 * @param {() => unknown} done
 */
function removeRule(path, rule, done) {
  formDialog({
    title: `Remove ${rule.cidr}`,
    description: 'Whatever connects from there is shut out, unless another rule covers it.',
    submit: 'Remove rule',
    danger: true,
    action: () => api.delete(`${path}/${rule.id}`),
    done,
  })
}

/** @param {ProjectContext} context */
function changeMode({ project, refresh }) {
  formDialog({
    title: 'Change the network mode',
    fields: choices('Mode', 'network_mode', networkModes, project.network_mode),
    submit: 'Save mode',
    action: (values) => api.patch(`/v1/projects/${project.id}`, values),
    done: refresh,
  })
}
