paths:
  /v1/branches/{id}/extensions:
    post:
      operationId: installExtension
      tags: [Extensions]
      summary: Install an extension from the operator's list
      description: For those that need a superuser. On main, only owners may. Copies and restores keep it.
      parameters:
        - $ref: "#/components/parameters/id"
        - $ref: "#/components/parameters/prefer"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [name]
              properties:
                name: {type: string, examples: [vector]}
                schema: {type: string, minLength: 1, description: "Made if it is missing. By default the extension's own, or else public."}
      responses:
        "200":
          description: The extension, which the branch had already.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Extension"}
        "201":
          description: The extension.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Extension"}
        "202":
          description: What was asked for, and the job that installs it.
          content:
            application/json:
              schema:
                $ref: "#/components/schemas/ExtensionFields"
                unevaluatedProperties: false
                required: [job_id]
                properties:
                  job_id: {$ref: "#/components/schemas/JobID"}
        default: {$ref: "#/components/responses/Error"}
    get:
      operationId: listExtensions
      tags: [Extensions]
      summary: List a branch's extensions, by name
      parameters:
        - $ref: "#/components/parameters/id"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/nameCursor"
      responses:
        "200":
          description: One page of the extensions that are installed.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [data, pagination, available]
                properties:
                  data: {type: array, items: {$ref: "#/components/schemas/Extension"}}
                  pagination: {$ref: "#/components/schemas/Pagination"}
                  available: {type: array, items: {type: string}, description: The others on the operator's list that the cluster has.}
        default: {$ref: "#/components/responses/Error"}
components:
  schemas:
    ExtensionFields:
      type: object
      required: [branch_id, name, schema, version]
      properties:
        branch_id: {type: string, pattern: ^br_}
        name: {type: string}
        schema: {type: [string, "null"]}
        version: {type: [string, "null"], description: Null until it is installed.}
    Extension:
      $ref: "#/components/schemas/ExtensionFields"
      unevaluatedProperties: false
